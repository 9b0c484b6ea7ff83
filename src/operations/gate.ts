import type { Plan } from '../planning/plan.js';
import type { Topology } from '../topology/topology.js';

/** Stands between a plan and its execution. `Shown` is the plan, and whatever it is shown with. */
export interface Gate<Shown extends unknown[] = [Plan, Topology]> {
  /** False when it is known beforehand that nothing will run, so that no lock is taken. */
  readonly mayOpen: boolean;
  /** Shows the plan. Gives true to run it and false to stop there, or throws a refusal. */
  pass(...shown: Shown): Promise<boolean>;
}

/** For a caller that has nobody to ask. */
export const OPEN_GATE: Gate<unknown[]> = { mayOpen: true, pass: () => Promise.resolve(true) };
