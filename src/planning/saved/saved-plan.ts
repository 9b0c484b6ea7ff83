import { refusal, type RctError } from '../../errors/rct-error.js';
import type { Address } from '../../topology/address.js';
import type { Plan, PlanNode } from '../plan.js';

export interface SavedNode extends PlanNode {
  readonly reachable: boolean;
}

/** A plan as a file holds it. Anyone may have edited that, so nothing in it is taken on trust. */
export interface SavedPlan extends Omit<Plan, 'concerns'> {
  /** Where the cluster was reached. */
  readonly entry: Address;
  readonly nodes: readonly SavedNode[];
}

export const DONE_ALREADY = 'This plan is done already.';

export function stalePlan({ operation }: SavedPlan, reason: string): RctError {
  return refusal(
    'stale-plan',
    `The cluster has changed since this plan was saved: ${reason}.`,
    `For a new plan, run rct ${operation === 'apply' ? 'plan' : operation} again with --save-plan.`,
  );
}
