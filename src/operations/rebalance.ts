import { usageError } from '../errors/rct-error.js';
import { planRebalanceByLoad, type Measure } from '../planning/load/rebalance-by-load.js';
import { planRebalance } from '../planning/rebalance.js';
import { nameOf, type Topology } from '../topology/topology.js';
import type { Change } from './change.js';
import { measureLoad } from './measure-load.js';
import type { Session } from '../cluster/session.js';

export const DEFAULT_THRESHOLD_PERCENT = 2;

export interface RebalanceRequest {
  /** `node` is a NODE argument. */
  readonly weights?: readonly { readonly node: string; readonly weight: number }[];
  readonly thresholdPercent?: number;
  readonly skipEmpty?: boolean;
  /** What is evened out. The default is slots. */
  readonly by?: 'slots' | Measure;
}

export function rebalance(request: RebalanceRequest = {}): Change {
  const { thresholdPercent = DEFAULT_THRESHOLD_PERCENT, skipEmpty = false, by = 'slots' } = request;
  return {
    operation: 'rebalance',
    async plan(topology, session) {
      const weights = await weightsById(request, topology, session);
      const goal = { weights, thresholdPercent, skipEmpty };
      if (by === 'slots') return planRebalance(topology, goal);
      const load = await measureLoad(by, topology, session);
      return planRebalanceByLoad(topology, { ...goal, by, load });
    },
  };
}

async function weightsById(
  { weights = [] }: RebalanceRequest,
  topology: Topology,
  { cluster }: Session,
): Promise<Map<string, number>> {
  const byId = new Map<string, number>();
  for (const { node: name, weight } of weights) {
    const node = await cluster.resolve(topology, name);
    if ((byId.get(node.id) ?? weight) !== weight) {
      throw usageError('bad-weights', `${nameOf(node)} has two weights.`, 'Give it only one.');
    }
    byId.set(node.id, weight);
  }
  return byId;
}
