import { splitSlots } from '../../src/planning/shares.js';
import { startCluster } from '../../test/support/cluster.js';
import { fill } from '../../test/support/keys.js';
import { compare, timeProcess, timeRct, timesAsFast, type Scenario } from '../harness.js';
import { PIPELINED, timeMove, type Tool } from '../moves.js';

/** Doubles the primaries of a cluster that has no replicas. The goal is set against the first peer. */
function doubling(primaries: number, keys: number, peers: Record<string, string[]>, goal: number) {
  const run: Scenario['run'] = async ({ program, cli, runs }) => {
    const slots = [...splitSlots(primaries).map(String), ...Array(primaries).fill('')];
    const measure = (tool: Tool) => async () => {
      const cluster = await startCluster({ program, slots });
      return timeMove(cluster, await fill(cluster, keys, { valueBytes: 100 }), tool);
    };
    const peer = (flags: string[]) =>
      measure(({ address }) =>
        timeProcess(cli, [
          '--cluster',
          'rebalance',
          address,
          '--cluster-use-empty-masters',
          ...flags,
        ]),
      );
    const rows = await compare(runs, {
      rct: measure(({ address }) => timeRct(['rebalance', address, '--yes'])),
      ...Object.fromEntries(Object.entries(peers).map(([name, flags]) => [name, peer(flags)])),
    });
    return { rows, targets: [timesAsFast(rows[0], rows[1], goal)] };
  };
  return {
    title: `${primaries} to ${2 * primaries} primaries, ${keys.toLocaleString('en')} keys`,
    run,
  };
}

export default [
  {
    name: 'rebalance',
    ...doubling(6, 200_000, { 'redis-cli': [], 'redis-cli, pipeline 1000': PIPELINED }, 5),
  },
  {
    name: 'rebalance-valkey-9',
    server: 'valkey-9',
    ...doubling(3, 1_000_000, { 'valkey-cli, atomic': ['--cluster-use-atomic-slot-migration'] }, 1),
  },
] satisfies Scenario[];
