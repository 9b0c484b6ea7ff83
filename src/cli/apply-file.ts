import { readApplyInput } from '../formats/apply-input.js';
import { changeOfInput } from '../operations/apply-input.js';
import type { ChangeResult } from '../operations/change.js';
import { placementOf, type ShardPlacement } from '../planning/placement/layout.js';
import { simulate } from '../planning/simulate.js';
import { runChange, type ChangeFlags } from './change.js';

export interface ApplyResult extends ChangeResult {
  /** As it was when the plan was made, and as the plan leaves it. */
  readonly placement: { before: ShardPlacement[]; after: ShardPlacement[] };
}

/** What `plan` and `apply` share: takes a cluster file or a saved plan through the gate. */
export async function applyFile(path: string, flags: ChangeFlags): Promise<ApplyResult> {
  const { change, seeds, zones } = changeOfInput(await readApplyInput(path));
  const placement: ApplyResult['placement'] = { before: [], after: [] };
  const result = await runChange(
    seeds,
    { ...flags, zone: [...(flags.zone ?? []), ...zones] },
    {
      ...change,
      async plan(topology, session) {
        const plan = await change.plan(topology, session);
        placement.before = placementOf(topology);
        placement.after = placementOf(simulate(topology, plan.steps));
        return plan;
      },
    },
  );
  return { ...result, placement };
}
