import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { builtCommands } from '../cli/commands.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { rct, rctExits } from '../support/cli.js';
import { startNodes, TestCluster } from '../support/cluster.js';
import { halfMove } from '../support/damage.js';
import { fill, tagOf } from '../support/keys.js';
import { plantStranded } from '../support/moves.js';
import { startNode } from '../support/node.js';
import { runProxy } from '../support/proxy-command.js';

type Args = (string | number)[];

const SNAPSHOT = new URL('../../fixtures/json-shapes.txt', import.meta.url);

/** These commands share one result, and so one entry in the snapshot. */
const CHANGES = ['add-node', 'create', 'del-node', 'failover', 'rebalance', 'reshard', 'spread'];

/** The path of every field. Types are left out, because many fields may be null. */
function fieldsOf(value: unknown, path = ''): string[] {
  if (Array.isArray(value)) return value.flatMap((item) => fieldsOf(item, `${path}[]`));
  if (value === null || typeof value !== 'object') return [];
  return Object.entries(value).flatMap(([name, inner]) => [
    `${path}.${name}`,
    ...fieldsOf(inner, `${path}.${name}`),
  ]);
}

/** Runs commands with `--json` in one scratch folder, and gathers the fields that they print. */
class Recorder {
  readonly cwd = tempDir();
  readonly lines = new Set<string>();
  /** The commands that have printed a result, and not just an error. */
  readonly commands = new Set<string>();

  async exits(code: number, command: string, ...args: Args) {
    const words = [...command.split(' '), '--json', ...args];
    const { json } = await rctExits(code, words, { cwd: this.cwd });
    return this.record(command, json);
  }

  record(command: string, json: any) {
    const entry = json.error ? '(error)' : CHANGES.includes(command) ? '(change)' : command;
    for (const field of fieldsOf(json)) this.lines.add(`${entry} ${field}`);
    if (!json.error) this.commands.add(command);
    return json;
  }

  show(command: string, ...args: Args) {
    return this.exits(0, command, ...args);
  }

  /** A run with nothing to do would hide the fields of its steps. */
  async change(command: string, ...args: Args) {
    const { status } = await this.show(command, ...args, '--yes');
    expect(status, `rct ${command} ${args.join(' ')}`).to.equal('done');
  }

  write(name: string, text: string) {
    writeFileSync(join(this.cwd, name), text);
  }
}

async function lifeOfACluster(run: Recorder) {
  const [nodes, source] = await Promise.all([startNodes(7), startNode({ standalone: true })]);
  const [a, b, , , , , spare] = nodes.map(({ address }) => address);
  const cluster = new TestCluster(nodes.slice(0, 6));

  await run.change('create', ...cluster.nodes.map(({ address }) => address), '--replicas', 1);
  await fill(cluster, 500, { slots: [1, 2, 9000] });
  await source.call('SET', 'imported', 'value');
  await source.connect([['SELECT', 1]]).call('SET', 'left behind', 'value');
  await run.change('reshard', a, '--to', b, '--range', '0-9', '--engine', 'migrate', '--verify');
  await run.change('add-node', spare, a);
  await run.show('check', a);
  await run.change('del-node', a, spare);
  await run.change('failover', b, '--canary');
  await run.show('fix', a, '--yes');
  const [from, to] = [await cluster.ownerOf(9000), await cluster.ownerOf(16_000)];
  await halfMove(from, to, 9000);
  await plantStranded(to, from, 9001, 'SET', `${tagOf(9001)}stray`, 'value');
  await run.exits(1, 'report', a, '--out', 'report.html');
  await run.change('fix', a, '--engine', 'migrate', '--verify');
  await run.show('info', a);
  await run.show('keyslot', 'foo', '--cluster', a);
  await run.show('analyze', a);
  const proxy = await runProxy(a);
  run.record('proxy', (await proxy.stop()).json);
  // This policy gathers the keys of several slots under one tag.
  run.write('policy.txt', '(?<tag>key):.*');
  await run.show('keyslot', 'key:1', '--policy', 'policy.txt');
  await run.show('exec', a, '--', 'SET', 'unmatched', 'value');
  await run.exits(1, 'analyze', a, '--policy', 'policy.txt');
  await run.show('report', a, '--out', 'report.html');
  await run.show('call', a, '--', 'PING');
  await run.exits(1, 'call', a, '--', 'GET', 'foo');
  await run.show('set-timeout', a, 15_000, '--yes');
  await run.show('verify', a, '--save', 'fingerprint');
  await run.show('backup', a, 'backup');
  await run.show('restore', a, 'backup', '--yes');
  await run.show('import', a, '--from', source.address, '--yes');
  await run.exits(1, 'verify', a, '--against', 'fingerprint');
  await run.show('export', a);
  run.write('exported.yaml', (await rct(['export', a])).stdout);
  await run.show('plan', 'exported.yaml');
}

async function declaredCluster(run: Recorder) {
  const nodes = await startNodes(6);
  const cluster = new TestCluster(nodes);
  const { address } = cluster;
  const members = nodes.map((node, index) => ({ address: node.address, zone: `z${index % 3}` }));
  const zones = members.flatMap((member) => ['--zone', `${member.address}=${member.zone}`]);
  const declare = (listed: object[], replicas: number) =>
    run.write('cluster.json', JSON.stringify({ version: 1, shards: 3, replicas, nodes: listed }));
  const keyByKey = ['--engine', 'migrate'];

  declare(members, 1);
  await run.show('plan', 'cluster.json');
  await run.change('apply', 'cluster.json');
  await run.show('export', address, ...zones);

  await run.show('evacuate', address, 'z0', ...zones, '--dry-run');
  await run.change('evacuate', address, 'z0', ...zones, '--verify');
  await run.change('spread', address, ...zones);

  await fill(cluster, 600, { slots: [1, 2, 3, 4, 5, 6] });
  await run.change('rebalance', address, '--by', 'keys', ...keyByKey);
  const weight = `${(await cluster.ownerOf(9000)).id}=1.02`;
  const weighted = [address, '--weight', weight, '--threshold', 0, ...keyByKey];
  // Without consent, the error comes with the plan.
  await run.exits(3, 'rebalance', ...weighted);
  await run.show('rebalance', ...weighted, '--save-plan', 'plan.json');
  await run.exits(5, 'plan', 'plan.json', '--detailed-exitcode');
  await run.change('apply', 'plan.json', '--verify');
  await run.change('rebalance', address, '--threshold', 0, ...keyByKey);

  const [leaving] = (await cluster.observe()).shards[0].replicas;
  declare(
    members.filter((member) => member.address !== cluster.node(leaving.id).address),
    0,
  );
  await run.show('plan', 'cluster.json');
  await run.change('apply', 'cluster.json');
}

async function sandbox(run: Recorder) {
  const dir = ['--dir', join(run.cwd, 'sandbox')];
  onCleanup(() => rctExits(0, ['sandbox', 'down', ...dir]));
  await run.show('sandbox up', ...dir, '--shards', 1, '--replicas', 0);
  await run.show('sandbox status', ...dir);
  await run.show('sandbox down', ...dir);
}

async function withoutServers(run: Recorder) {
  await run.show('completion', 'bash');
  await run.exits(2, 'check', 'no such host');
}

describe('--json as a promise', () => {
  let run: Recorder;

  before(async function () {
    this.timeout(240_000);
    run = new Recorder();
    const stories = [lifeOfACluster, declaredCluster, sandbox, withoutServers];
    const running = stories.map((story) => story(run));
    // If one fails, the others must not start servers after the clean-up.
    await Promise.allSettled(running);
    await Promise.all(running);
  });

  it('has the fields of the snapshot', () => {
    const lines = `${[...run.lines].sort().join('\n')}\n`;
    if (process.env.RCT_UPDATE_SNAPSHOT) writeFileSync(SNAPSHOT, lines);
    const advice = 'a field that goes breaks scripts; for an addition, set RCT_UPDATE_SNAPSHOT=1';
    expect(lines.split('\n'), advice).to.eql(readFileSync(SNAPSHOT, 'utf8').split('\n'));
  });

  it('is in the snapshot for every command that has the flag', async () => {
    const promising = (await builtCommands())
      .filter(({ flags }) => flags.some(({ name }) => name === 'json'))
      .map(({ name }) => name);
    expect([...run.commands].sort(), 'run each command in this file').to.eql(promising.sort());
  });
});
