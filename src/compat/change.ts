import { print } from '../cli/output.js';
import { renderPlan } from '../cli/render/plan.js';
import { worded } from '../cli/spelling.js';
import { count } from '../text/wording.js';
import { DEFAULT_MOVE_OPTIONS, type MoveOptions } from '../migration/options.js';
import {
  changeCluster,
  replayOtherCopies,
  type Change,
  type ChangeResult,
} from '../operations/change.js';
import type { Session } from '../cluster/session.js';
import type { Plan } from '../planning/plan.js';
import { timeOption, wholeOption } from './command-line.js';
import { lockingOf, type Invocation } from './invocation.js';

const LARGEST_BATCH = 100_000;

/**
 * Runs one of rct's changes behind redis-cli's gate: nothing is asked unless `approve` asks.
 * The status is `planned` after `--cluster-simulate` or a no.
 */
export async function runChange(
  invocation: Invocation,
  session: Session,
  change: Change,
  approve: (plan: Plan) => Promise<boolean> = () => Promise.resolve(true),
): Promise<ChangeResult> {
  const isSimulation = invocation.switches.has('--cluster-simulate');
  const pass = async (plan: Plan): Promise<boolean> => {
    const text = renderPlan(plan);
    if (text !== '') print(text);
    if (isSimulation) print('*** --cluster-simulate: nothing was changed.');
    return !isSimulation && (plan.steps.length === 0 || approve(plan));
  };
  const gate = { ...lockingOf(invocation), pass };
  const result = await changeCluster({ ...session, gate, moving: movingOf(invocation) }, change);
  const { movedSlots, movedKeys, rescueFiles } = result;
  if (movedSlots > 0) {
    print(`[OK] Moved ${count(movedSlots, 'slot')} with ${count(movedKeys, 'key')}.`);
  }
  for (const path of rescueFiles) print(`*** ${worded(replayOtherCopies(path)).remedy}`);
  return result;
}

/** False if the answer was no. */
export function wasCarriedOut({ switches }: Invocation, { status }: ChangeResult): boolean {
  return status !== 'planned' || switches.has('--cluster-simulate');
}

function movingOf(invocation: Invocation): MoveOptions {
  const batch = wholeOption(invocation, '--cluster-pipeline') ?? 0;
  const timeoutMs = timeOption(invocation, '--cluster-timeout') ?? 0;
  return {
    ...DEFAULT_MOVE_OPTIONS,
    ...(invocation.switches.has('--cluster-use-atomic-slot-migration') && { engine: 'atomic' }),
    ...(batch > 0 && { batch: Math.min(batch, LARGEST_BATCH) }),
    ...(timeoutMs > 0 && { migrateTimeoutMs: timeoutMs }),
  };
}
