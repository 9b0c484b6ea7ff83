import { SlotSet } from '../../src/topology/slots.js';
import { startCluster } from '../../test/support/cluster.js';
import { BulkKeys } from '../bulk-keys.js';
import { compare, timesAsFast, type Bench, type Row, type Scenario } from '../harness.js';
import { PIPELINED, reshardTools, timeMove, writerTargets, type Tool } from '../moves.js';

const [FEW, MANY] = [500_000, 5_000_000];

/** A scaled run moves fewer slots and fills only those, so each slot is as full as ever. */
function moveOf(amount: number, { program, cli, scale }: Bench) {
  const moved = SlotSet.all.lowest(Math.ceil(4096 * scale));
  const keys = new BulkKeys(amount, scale < 1 ? moved : SlotSet.all);
  return {
    ...reshardTools(cli, moved.size),
    microsecondsAKey: ({ ms }: Row) => (1000 * ms) / keys.countIn(moved),
    measure: (tool: Tool) => async () => {
      const cluster = await startCluster({ program, replicas: 1 });
      return timeMove(cluster, await keys.fill(cluster), tool);
    },
  };
}

const keyByKey: Scenario = {
  name: 'reshard-large',
  title: '4,096 slots of a 3+3 cluster with five million keys',
  async run(bench) {
    const [few, many] = [moveOf(FEW, bench), moveOf(MANY, bench)];
    const rows = await compare(bench.runs, {
      rct: many.measure(many.rct),
      'redis-cli, pipeline 1000': many.measure(many.peer(...PIPELINED)),
      'rct, a tenth of the keys': few.measure(few.rct),
    });
    const [large, peer, small] = rows;
    const [dear, cheap] = [few.microsecondsAKey(small), many.microsecondsAKey(large)];
    const [lean = NaN, full = NaN] = [small.peakMb, large.peakMb];
    const targets = [
      timesAsFast(large, peer, 1.25),
      ...writerTargets(large),
      {
        text: `a key costs ${dear.toFixed(1)} µs at half a million, and ${cheap.toFixed(1)} at five million (target: no more)`,
        met: cheap <= dear,
      },
      {
        text: `${lean.toFixed(0)} MB grows to ${full.toFixed(0)} MB (target: flat, within a fifth)`,
        met: full < lean * 1.2,
      },
    ];
    return { rows, targets };
  },
};

const atomic: Scenario = {
  name: 'reshard-large-atomic',
  title: '4,096 slots of a 3+3 cluster with five million keys, by atomic migration',
  server: 'valkey-9',
  async run(bench) {
    const { measure, rct, peer } = moveOf(MANY, bench);
    const rows = await compare(bench.runs, {
      rct: measure(rct),
      'valkey-cli, atomic': measure(peer('--cluster-use-atomic-slot-migration')),
    });
    const [ours = NaN, theirs = NaN] = rows.map(({ p99Ms }) => p99Ms);
    const text = `the writer's p99 is ${ours.toFixed(1)} ms (target: no worse than the peer's ${theirs.toFixed(1)})`;
    const targets = [
      timesAsFast(rows[0], rows[1], 0.9),
      { text, met: ours <= theirs },
      ...writerTargets(rows[0]),
    ];
    return { rows, targets };
  },
};

export default [keyByKey, atomic];
