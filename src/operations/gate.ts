import { refusal } from '../errors/rct-error.js';
import type { Plan } from '../planning/plan.js';
import type { Topology } from '../topology/topology.js';

/** Stands between a plan and its execution. `Shown` is the plan, and whatever it is shown with. */
export interface Gate<Shown extends unknown[] = [Plan, Topology]> {
  /** False when it is known beforehand that nothing will run, so that no lock is taken. */
  readonly mayOpen: boolean;
  /** How long to wait while another operation has the lock. The default is not to wait. */
  readonly waitForLockMs?: number;
  /** Shows the plan. Gives true to run it and false to stop there, or throws a refusal. */
  pass(...shown: Shown): Promise<boolean>;
}

/** For a caller that has nobody to ask. */
export const OPEN_GATE: Gate<unknown[]> = { mayOpen: true, pass: () => Promise.resolve(true) };

/** For a caller who has not accepted a loss of data. `howToAccept` ends the remedy. */
export function requireLossAccepted(plan: Plan, howToAccept: string): void {
  if (plan.steps.length === 0 || plan.dataLoss.length === 0) return;
  throw refusal(
    'data-loss',
    `This plan loses data. ${plan.dataLoss.join(' ')} Nothing was changed.`,
    `If the data cannot be brought back, ${howToAccept}.`,
    { plan },
  );
}
