import { print } from '../../cli/output.js';
import type { FindingCode } from '../../diagnosis/finding.js';
import { slotsPhrase } from '../../diagnosis/phrases.js';
import { refusal } from '../../errors/rct-error.js';
import { examine } from '../../cluster/check.js';
import { fix as repair } from '../../operations/fix.js';
import type { Plan } from '../../planning/plan.js';
import { SlotSet, slotsOf } from '../../topology/slots.js';
import { runChange } from '../change.js';
import { locked, soleAddress, type Invocation } from '../invocation.js';
import { printCheck, printFurtherErrors, printInfo } from '../report.js';
import { Roster } from '../roster.js';

const ACCEPT_LOSS = '--cluster-fix-with-unreachable-masters';
const MISPLACED: readonly FindingCode[] = ['stranded-keys', 'multiple-owners'];

export function fix(invocation: Invocation): Promise<boolean> {
  const acceptDataLoss = invocation.switches.has(ACCEPT_LOSS);
  const change = repair({ acceptDataLoss, callOffUnbegun: true });
  return locked(invocation, soleAddress(invocation), async (session) => {
    const before = new Roster(await session.cluster.observe());
    printInfo(before);
    const wasSound = printCheck(before);
    const { status } = await runChange(invocation, session, change, (plan) =>
      approve(plan, before, invocation),
    );
    if (status === 'planned') return invocation.switches.has('--cluster-simulate');
    const { topology, findings } = await examine(session);
    printFurtherErrors(findings);
    const isSound =
      (wasSound && status === 'unchanged') ||
      printCheck(new Roster(topology), { listNodes: false });
    return isSound && !findings.some(({ code }) => MISPLACED.includes(code));
  });
}

/** As in redis-cli, only covering slots is asked about, and `--cluster-yes` does not answer it. */
async function approve(
  plan: Plan,
  roster: Roster,
  { switches, answers }: Invocation,
): Promise<boolean> {
  if (plan.dataLoss.length > 0 && !switches.has(ACCEPT_LOSS)) {
    throw refusal(
      'data-loss',
      'Fixing slots coverage with unreachable masters loses their data. Nothing was changed.',
      `If they cannot be brought back, add ${ACCEPT_LOSS}.`,
    );
  }
  const assigned = plan.steps.flatMap((step) =>
    step.kind === 'repair' && step.repair.kind === 'own-slots' ? step.repair.slots : [],
  );
  const uncovered = SlotSet.union(assigned).minus(slotsOf(roster.nodes));
  if (uncovered.isEmpty) return true;
  print('>>> Fixing slots coverage...');
  return answers.confirm(
    `Fix ${slotsPhrase(uncovered)} as planned above? (type 'yes' to accept): `,
  );
}
