import type { ConnectionOptions } from '../../src/connection/options.js';
import { asBytes, asList, type Reply } from '../../src/connection/replies.js';
import { ClusterClient, type RoutingOptions } from '../../src/routing/cluster-client.js';
import { onCleanup } from './cleanup.js';
import type { TestCluster } from './cluster.js';
import type { TestNode } from './node.js';

/** A routing client that refreshes only for a cause, and is closed when the test ends. */
export async function connectClient(
  cluster: TestCluster,
  routing: RoutingOptions = {},
  access: Partial<ConnectionOptions> = {},
) {
  const { seeds, options } = cluster.open(access);
  const client = await ClusterClient.connect(seeds, options, { refreshMs: 0, ...routing });
  onCleanup(() => client.close());
  return client;
}

/** A reply with text in place of bytes. */
export function plain(reply: Reply): any {
  if (Array.isArray(reply)) return reply.map(plain);
  return Buffer.isBuffer(reply) ? reply.toString() : reply;
}

export async function openSlot(slot: number, source: TestNode, target: TestNode) {
  await target.call('CLUSTER', 'SETSLOT', slot, 'IMPORTING', source.id);
  await source.call('CLUSTER', 'SETSLOT', slot, 'MIGRATING', target.id);
}

/** Moves one slot with its few keys, and waits until all nodes agree. */
export async function handOver(
  cluster: TestCluster,
  slot: number,
  source: TestNode,
  target: TestNode,
) {
  await openSlot(slot, source, target);
  const keys = asList(await source.call('CLUSTER', 'GETKEYSINSLOT', slot, 1000)).map(asBytes);
  if (keys.length > 0)
    await source.call('MIGRATE', target.host, target.port, '', 0, 60_000, 'KEYS', ...keys);
  for (const node of [target, source])
    await node.call('CLUSTER', 'SETSLOT', slot, 'NODE', target.id);
  await cluster.becomesHealthy();
}
