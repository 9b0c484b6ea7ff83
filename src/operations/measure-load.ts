import { pause, throwIfStopped } from '../connection/wait.js';
import { refusal } from '../errors/rct-error.js';
import { formatDuration } from '../text/wording.js';
import { readSlotLoad } from '../keyspace/slot-load.js';
import type { Measure } from '../planning/load/rebalance-by-load.js';
import { nameOf, type Topology } from '../topology/topology.js';
import type { Session } from '../cluster/session.js';
import { requireReachable } from './steps/step.js';

const CPU_WINDOW_MS = 3000;

/** The load on each slot of the cluster that has any. */
export async function measureLoad(
  by: Measure,
  topology: Topology,
  session: Session,
): Promise<Map<number, number>> {
  const { emit, signal } = session;
  const window = by === 'cpu' ? ` for ${formatDuration(CPU_WINDOW_MS)}` : '';
  emit({ type: 'task', title: `Measure ${by} by slot${window}` });
  const first = await readAll(by, topology, session);
  if (by !== 'cpu') return first;
  // The counters run from when a node got the slot, so only their growth can be compared.
  await pause(CPU_WINDOW_MS, signal);
  throwIfStopped(signal);
  const second = await readAll(by, topology, session);
  return new Map(
    [...second].map(([slot, time]) => [slot, Math.max(0, time - (first.get(slot) ?? 0))]),
  );
}

async function readAll(
  by: Measure,
  topology: Topology,
  { cluster, signal }: Session,
): Promise<Map<number, number>> {
  const owners = topology.nodes
    .filter(({ slots }) => !slots.isEmpty)
    .map(({ id }) => requireReachable(topology, id));
  const loads = await Promise.all(
    owners.map(async (node) => {
      const load = await readSlotLoad(cluster, node, {
        signal,
        ...(by !== 'memory' && { sampleSize: 0 }),
      });
      if (load.sources[by] !== 'none') return [...load[by]];
      throw refusal(
        'no-slot-stats',
        `${nameOf(node)} does not report CPU time by slot.`,
        'That needs Redis 8.2 or Valkey 8 or later, cluster-slot-stats-enabled yes, and a user with +cluster|slot-stats. Or use --by keys or --by memory.',
      );
    }),
  );
  return new Map(loads.flat());
}
