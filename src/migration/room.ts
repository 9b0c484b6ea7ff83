import { refusal } from '../errors/rct-error.js';
import { formatBytes } from '../errors/wording.js';
import { tightestMember, withMargin } from '../topology/memory.js';
import { nameOf, nodeById, type Topology } from '../topology/topology.js';

/** Refuses unless each of these primaries, and its replicas, has room for that many more bytes. */
export function requireRoom(topology: Topology, incoming: ReadonlyMap<string, number>): void {
  for (const [id, bytes] of incoming) {
    const tightest = tightestMember(topology, nodeById(topology, id));
    if (bytes === 0 || !tightest || withMargin(bytes) <= tightest.freeBytes) continue;
    const { node, freeBytes } = tightest;
    const { maxMemory, evictionPolicy } = node.report.info;
    const effect = evictionPolicy === 'noeviction' ? 'refuse writes' : 'evict keys';
    throw refusal(
      'no-room',
      `${nameOf(node)} has ${formatBytes(Math.max(0, freeBytes))} free and needs about ` +
        `${formatBytes(withMargin(bytes))}, so it would ${maxMemory ? effect : 'run out of RAM'}.`,
      `Give that shard more memory${maxMemory ? ' (maxmemory)' : ''}, or send it less data.`,
    );
  }
}
