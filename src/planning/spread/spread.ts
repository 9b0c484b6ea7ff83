import { run, SAME_CLUSTER } from '../../errors/remedy.js';
import { listOf } from '../../text/wording.js';
import { obstaclesToLead } from '../../topology/fitness/index.js';
import { isPresent } from '../../topology/presence.js';
import {
  isInSync,
  isReachable,
  nameOf,
  type ClusterNode,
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
  const barred = topology.nodes.filter((node) => isInSync(node) && !isFitToLead(topology, node));
  return planOf('spread', observed, {
    steps,
    // A run that was cut short may have left syncs under way.
    concerns: unfit.filter(isPresent).map(({ id }) => id),
    notes: explainCrowding(topology),
    warnings: [
      ...new Set(warnings),
      ...(barred.length > 0
        ? [
            run(
              `These replicas are not promoted, because they are not fit to take over: ${listOf(barred.map(nameOf))}. To see why`,
              'check',
              SAME_CLUSTER,
            ),
          ]
        : []),
      ...(unfit.length > 0
        ? [
            `These replicas are not promoted, because they are down or not in sync: ${listOf(unfit.map(nameOf))}. Run this command again when they are in sync.`,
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
    ...replicas
      .filter((node) => isInSync(node) || observed.byId.get(node.id)?.role === 'primary')
      .filter((node) => isFitToLead(topology, node)),
  ]);
  return evenPrimaries(candidates)
    .filter(({ role }) => role === 'replica')
    .map(({ id }) => ({ kind: 'failover', node: id, mode: 'coordinated' }));
}

function isFitToLead(topology: Topology, node: ClusterNode): boolean {
  return (
    node.role === 'primary' || (isReachable(node) && obstaclesToLead(topology, node).length === 0)
  );
}

function exposure(topology: Topology, moving: ReadonlySet<string>): string[] {
  const exposed = topology.shards.filter(({ replicas }) => {
    const synced = replicas.filter(isInSync);
    return synced.length > 0 && synced.every(({ id }) => moving.has(id));
  });
  const names = listOf(exposed.map(({ primary }) => nameOf(primary)));
  return names
    ? [`No replica can take over from ${names} until the new replicas are in sync.`]
    : [];
}
