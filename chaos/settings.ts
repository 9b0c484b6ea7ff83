import type { Topology } from '../src/topology/topology.js';
import { eventually } from '../test/support/eventually.js';
import type { TestNode } from '../test/support/node.js';
import type { Arena } from './arena.js';
import type { Random } from './random.js';

export const USUAL = {
  // Without this a primary would come back empty, and its replicas would copy that.
  appendonly: 'yes',
  appendfsync: 'no',
  save: '',
  'repl-diskless-sync': 'yes',
  'min-replicas-to-write': 0,
  maxmemory: '0',
  'maxmemory-policy': 'noeviction',
  timeout: 0,
  'rdb-key-save-delay': 0,
};

export type Settings = typeof USUAL;

const POLICIES = ['noeviction', 'allkeys-lru', 'allkeys-random', 'volatile-lru', 'volatile-ttl'];

interface Needs {
  /** A node may crash or be replaced, and the append-only files are the evidence. */
  files: boolean;
  /** Nodes whose snapshots must take long enough for a fault to land in an atomic job. */
  slow: TestNode[];
}

/** Gives each node settings of its own, all of which a healthy cluster in production may have. */
export async function drawSettings(arena: Arena, topology: Topology, random: Random, needs: Needs) {
  // A third of the rounds keep the defaults, on which rct takes its fastest way.
  const share = random.pick([0, 0.3, 0.6]);
  const sometimes = <T>(settings: T) => (random.chance(share) ? settings : {});
  const everyoneHasUser = random.chance(0.5);
  const told: string[] = [];
  for (const server of arena.servers) {
    const shard = topology.shards.find(({ primary, replicas }) =>
      [primary, ...replicas].some(({ id }) => id === server.id),
    );
    const drawn = {
      ...sometimes({ appendfsync: 'everysec', save: random.pick(['3600 1', '5 100']) }),
      ...sometimes(needs.files ? {} : { appendonly: 'no' }),
      ...sometimes({ 'repl-diskless-sync': 'no' }),
      ...sometimes(shard?.replicas.length ? { 'min-replicas-to-write': 1 } : {}),
      ...sometimes({ maxmemory: `${random.between(100, 400)}mb` }),
      ...sometimes({ 'maxmemory-policy': random.pick(POLICIES) }),
      ...sometimes({ timeout: random.between(1, 3) }),
      ...(needs.slow.includes(server) && { 'rdb-key-save-delay': 500 }),
    };
    await configure(arena, server, { ...USUAL, ...drawn });
    await server.call('ACL', 'DELUSER', 'app');
    const hasUser = share > 0 && (random.chance(0.5) || everyoneHasUser) && shard !== undefined;
    if (hasUser) await server.call('ACL', 'SETUSER', 'app', 'on', '>app-secret', '~app:*', '+get');
    told.push(`${server.address} ${JSON.stringify(drawn)}${hasUser ? ' and the user app' : ''}`);
  }
  await Promise.all(arena.servers.map(filesAreWritten));
  return told.join('\n');
}

export async function configure(arena: Arena, server: TestNode, changes: Partial<Settings>) {
  const before: Record<string, unknown> = arena.settings.get(server.address) ?? USUAL;
  arena.settings.set(server.address, { ...USUAL, ...before, ...changes });
  for (const [name, value] of Object.entries(changes)) {
    if (value !== before[name]) await server.call('CONFIG', 'SET', name, value);
  }
}

function filesAreWritten(server: TestNode) {
  return eventually(async () => {
    const state = await server.text('INFO', 'PERSISTENCE');
    return !/^aof_rewrite_(in_progress|scheduled):1/m.test(state);
  });
}
