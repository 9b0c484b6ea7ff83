import { listOf } from '../../errors/wording.js';
import { isPresent } from '../../topology/presence.js';
import {
  isInSync,
  isReachable,
  nameOf,
  type Shard,
  type Topology,
} from '../../topology/topology.js';
import { explainCrowding } from '../placement/warnings.js';
import { planOf, type Plan, type Step } from '../plan.js';
import { simulate } from '../simulate.js';
import { evenPrimaries } from './even-primaries.js';
import { replicaTrades } from './replica-trades.js';

// Trades and failovers can each make way for more of the other, but seldom more than once.
const MOST_PASSES = 10;

/** Keeps the members of each shard apart, and then the primaries. */
export function planSpread(observed: Topology): Plan {
  const steps: Step[] = [];
  const warnings: string[] = [];
  let topology = observed;
  for (let pass = 0, found = true; found && pass < MOST_PASSES; pass++) {
    const trades = replicaTrades(liveShards(topology));
    for (const trade of trades) {
      warnings.push(...exposure(topology, new Set(trade.replicas.map(({ node }) => node))));
      topology = simulate(topology, [trade]);
    }
    const failovers = promotions(topology, observed);
    topology = simulate(topology, failovers);
    steps.push(...trades, ...failovers);
    found = failovers.length > 0;
  }
  const unfit = observed.nodes.filter((node) =>
    node.role === 'replica' ? !isInSync(node) : !node.report,
  );
  return planOf('spread', observed, {
    steps,
    // A run that was cut short may have left syncs under way.
    concerns: unfit.filter(isPresent).map(({ id }) => id),
    notes: explainCrowding(topology),
    warnings: [
      ...new Set(warnings),
      ...(unfit.length > 0
        ? [
            `Down or not in sync, and so not promoted: ${listOf(unfit.map(nameOf))}. Run this again when that is mended.`,
          ]
        : []),
    ],
  });
}

function liveShards({ shards }: Topology): Shard[] {
  return shards.filter(({ primary }) => isReachable(primary) && !primary.slots.isEmpty);
}

function promotions(topology: Topology, observed: Topology): Step[] {
  const candidates = liveShards(topology).map(({ primary, replicas }) => [
    primary,
    ...replicas.filter((node) => isInSync(node) || observed.byId.get(node.id)?.role === 'primary'),
  ]);
  return evenPrimaries(candidates)
    .filter(({ role }) => role === 'replica')
    .map(({ id }) => ({ kind: 'failover', node: id, mode: 'coordinated' }));
}

function exposure(topology: Topology, moving: ReadonlySet<string>): string[] {
  const exposed = topology.shards.filter(({ replicas }) => {
    const synced = replicas.filter(isInSync);
    return synced.length > 0 && synced.every(({ id }) => moving.has(id));
  });
  const names = listOf(exposed.map(({ primary }) => nameOf(primary)));
  return names ? [`While their new replicas sync, none can take over from ${names}.`] : [];
}
