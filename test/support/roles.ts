import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { tempDir } from './cleanup.js';
import { rctExits } from './cli.js';
import { startCluster, type ClusterOptions } from './cluster.js';
import { startNode, type TestNode } from './node.js';
import { runBlock, shellBlocks } from './runbook.js';

const PAGE = 'permissions.md';
const HEADINGS = {
  watcher: 'Watcher',
  operator: 'Operator',
  mover: 'Data mover',
  proxy: 'Proxy',
  replication: 'Replication',
};
const ADMIN = { user: 'admin', password: 'admin secret' };

type Role = keyof typeof HEADINGS;

const passwordOf = (role: Role) => `${role}'s $ecret`;

/** The cells of the table in one section of the page, without its header. */
function tableUnder(heading: string) {
  const page = readFileSync(new URL(`../../docs/${PAGE}`, import.meta.url), 'utf8');
  const [section] = page.split(`\n## ${heading}\n`)[1].split('\n## ');
  const rows = section.match(/^\|.*/gm)!.slice(2);
  return rows.map((row) =>
    row
      .split(/(?<!\\)\|/)
      .slice(1)
      .map((cell) => cell.trim()),
  );
}

const rulesIn = (cell: string) => cell.replace(/[`\\]/g, '').split(' ').filter(Boolean);

/** Whether words such as "Redis 6" or "Redis 8.2 and later, Valkey 8 and later" name this server. */
function isAmong(servers: string, flavor: string, version: string) {
  const [major, minor] = version.split('.').map(Number);
  return servers.split(', ').some((words) => {
    const [, name, from, fromMinor = 0, later] = /^(\w+) (\d+)(?:\.(\d+))?( and later)?$/.exec(
      words,
    )!;
    if (name.toLowerCase() !== flavor) return false;
    return later ? (major - +from || minor - +fromMinor) >= 0 : major === +from;
  });
}

/** The page's commands for a role, changed as its table of versions says for this server. */
async function commandsFor(role: Role, node: TestNode) {
  const { flavor, version } = await node.info();

  let [block] = shellBlocks(PAGE, HEADINGS[role]);
  for (const [servers, users, leaveOut, add] of tableUnder('What differs by version')) {
    if (!users.includes(`\`${role}\``) || !isAmong(servers, flavor, version)) continue;
    for (const rule of rulesIn(leaveOut))
      block = block.replace(` '${rule}'`, '').replace(` ${rule}`, '');
    const added = rulesIn(add).map((rule) => ` '${rule}'`);
    block = block.replace('">$PASSWORD"', (password) => password + added.join(''));
  }
  return block;
}

/**
 * A cluster with the users of docs/permissions.md, made by that page's commands, and a standalone
 * server. The default user is off, and the replicas log in as the page's replication user.
 */
export async function startClusterWithRoles(options: ClusterOptions) {
  const config = {
    masteruser: ADMIN.user,
    masterauth: `"${ADMIN.password}"`,
    user: ['default off', `${ADMIN.user} on ">${ADMIN.password}" ~* +@all`],
  };
  const [cluster, standalone] = await Promise.all([
    startCluster({ ...options, config, access: ADMIN }),
    startNode({ standalone: true, config, access: ADMIN }),
  ]);
  const [first] = cluster.nodes;
  for (const role of Object.keys(HEADINGS) as Role[]) {
    await runBlock(await commandsFor(role, first), {
      RCT_CLUSTER: cluster.address,
      RCT_USER: ADMIN.user,
      RCT_PASSWORD: ADMIN.password,
      PASSWORD: passwordOf(role),
    });
  }
  const users = ((await first.call('ACL', 'LIST')) as Buffer[]).map((line) => `${line}`.split(' '));
  for (const node of [...cluster.spares, standalone]) {
    for (const [, name, ...rules] of users) {
      if (name in HEADINGS) await node.call('ACL', 'SETUSER', name, ...rules);
    }
    await node.call('CONFIG', 'SET', 'masteruser', 'replication');
    await node.call('CONFIG', 'SET', 'masterauth', passwordOf('replication'));
  }
  for (const node of cluster.primaries) await node.call('CLIENT', 'KILL', 'TYPE', 'replica');
  await cluster.becomesHealthy();

  const cwd = tempDir();
  const envOf = (role: Role) => ({
    RCT_CLUSTER: cluster.address,
    RCT_USER: role,
    RCT_PASSWORD: passwordOf(role),
    RCT_FROM_USER: role,
    RCT_FROM_PASSWORD: passwordOf(role),
  });
  return {
    cluster,
    standalone,
    cwd,
    envOf,
    /** Runs a command line, whose words have no spaces, as this user. */
    as: (role: Role, line: string, code = 0) =>
      rctExits(code, line.split(' '), { cwd, env: envOf(role) }),
    expectNothingDenied: () =>
      expectNothingDenied([...cluster.nodes, ...cluster.spares, standalone]),
  };
}

export type Roles = Awaited<ReturnType<typeof startClusterWithRoles>>;

/** rct does without some commands in silence, so this asks the servers what they have denied. */
async function expectNothingDenied(nodes: TestNode[]) {
  const optional = tableUnder('Optional rules');
  // Redis 6 logs a command without its subcommand.
  const isOptional = (user: string, command: string) =>
    optional.some(
      ([rules, users]) =>
        users.includes(user) &&
        rulesIn(rules).some((rule) => [rule, rule.split('|')[0]].includes(`+${command}`)),
    );
  const denied = new Set<string>();
  for (const node of nodes) {
    for (const entry of (await node.call('ACL', 'LOG', 128)) as Buffer[][]) {
      const words = entry.map(String);
      const [user, command] = ['username', 'object'].map((name) => words[words.indexOf(name) + 1]);
      if (!isOptional(user, command)) denied.add(`${user} ${command}`);
    }
  }
  expect([...denied]).to.eql([]);
}
