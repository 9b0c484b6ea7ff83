import { diagnose } from '../../src/diagnosis/diagnose.js';
import { placeCluster } from '../../src/planning/placement/new-cluster.js';
import { planRebalance } from '../../src/planning/rebalance.js';
import { splitSlots } from '../../src/planning/shares.js';
import { fakeReplies, topologyFromReplies } from '../../test/support/fake-topology.js';
import { compare, type Outcome, type Scenario } from '../harness.js';

/** Half are primaries, a fifth of those still empty, on four-node hosts in three zones. */
function simulated(size: number) {
  const slots = splitSlots(size * 0.4);
  const replies = fakeReplies(
    Array.from({ length: size }, (_, n) => ({
      name: `n${n}`,
      host: `127.2.${n >> 10}.${(n >> 2) & 255}`,
      zone: `zone-${(n >> 2) % 3}`,
      ...(n < size / 2 ? { slots: slots[n]?.toString() } : { replicaOf: `n${n - size / 2}` }),
    })),
  );
  const topology = topologyFromReplies(replies);
  const goal = { weights: new Map(), thresholdPercent: 0, skipEmpty: false };
  return {
    parse: () => topologyFromReplies(replies),
    diagnose: () => diagnose({ topology }),
    place: () => placeCluster(topology.nodes, size / 2),
    rebalance: () => planRebalance(topology, goal),
  };
}

// Each node's view lists every node, so twice the nodes are four times the text to read.
const INPUT_GROWTH = { parse: 4, diagnose: 4, place: 2, rebalance: 2 };
// Below this, a time is mostly noise.
const NOISE_MS = 5;

const scale: Scenario = {
  name: 'scale',
  title: 'Parse, diagnose, place and rebalance simulated clusters of 500 and 1,000 nodes',
  async run({ runs }) {
    const [half, whole] = [simulated(500), simulated(1000)];
    const timed = (work: () => unknown) => async () => {
      const started = performance.now();
      work();
      return { ms: performance.now() - started };
    };
    const { rows, targets }: Outcome = { rows: [], targets: [] };
    for (const stage of ['parse', 'diagnose', 'place', 'rebalance'] as const) {
      const [small, large] = await compare(3 * runs, {
        [`${stage} 500`]: timed(half[stage]),
        [`${stage} 1,000`]: timed(whole[stage]),
      });
      rows.push(small, large);
      const growth = large.ms / small.ms;
      targets.push({
        text: `${stage}: ${large.ms.toFixed(0)} ms (target: under 1,000), ${growth.toFixed(1)} times the time for ${INPUT_GROWTH[stage]} times the input`,
        met: large.ms < 1000 && large.ms <= small.ms * INPUT_GROWTH[stage] + NOISE_MS,
      });
    }
    return { rows, targets };
  },
};

export default [scale];
