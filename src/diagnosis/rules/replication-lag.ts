import { formatBytes } from '../../text/wording.js';
import { replicationLag as bytesBehind } from '../../topology/replication.js';
import { nameOf } from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';

const TOLERATED_BYTES = 1024 * 1024;

export function replicationLag({ topology }: Evidence): Finding[] {
  return topology.shards.flatMap(({ primary, replicas }) => {
    // The two offsets are read at different instants, so a second of traffic is not lag.
    const kbPerSecond = Number(primary.report?.info.fields.get('instantaneous_input_kbps')) || 0;
    return replicas.flatMap((replica) => {
      const lag = bytesBehind(topology, replica) ?? 0;
      if (lag <= TOLERATED_BYTES + kbPerSecond * 1024) return [];
      return finding('replication-lag', {
        problem: `The replica ${nameOf(replica)} is ${formatBytes(lag)} behind ${nameOf(primary)}.`,
        effect: 'Reads from it are stale, and a crash of the primary would lose those writes.',
        remedy:
          'Look at its load and its network, and at slow commands on it. It catches up by itself once it can.',
        nodes: [replica, primary],
        slots: primary.slots,
      });
    });
  });
}
