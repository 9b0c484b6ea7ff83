import * as Flags from '@oclif/core/flags';
import { refusal } from '../errors/rct-error.js';
import { shellWord } from '../errors/wording.js';
import { requireReplaceable, writeFileAtomically } from '../files/write-file.js';
import type { Gate } from '../operations/gate.js';
import type { Plan } from '../planning/plan.js';
import type { Topology } from '../topology/topology.js';
import { requireConsent, yesFlag } from './consent.js';
import type { FlagValues } from './flags.js';
import { print, printAside, wrap } from './output.js';
import { canAsk } from './prompts.js';
import { renderPlan } from './render/plan.js';
import type { Reporter } from './reporter.js';

export const consentFlags = {
  ...yesFlag,
  'dry-run': Flags.boolean({ summary: 'Show the plan and stop' }),
};

/** For a plan of steps, which can also be saved. */
export const gateFlags = {
  ...consentFlags,
  'save-plan': Flags.string({
    helpValue: 'FILE',
    summary: 'Save the plan for rct apply, and stop unless --yes',
  }),
};

export interface GateFlags extends Partial<FlagValues<typeof gateFlags>> {
  readonly json?: boolean;
  /** Set by the commands that have this flag, or one that implies it. */
  readonly 'accept-data-loss'?: boolean;
}

/**
 * The one place where a plan is shown and agreed to. `review` comes in between: it may refuse, and
 * gives false if there is nothing to agree to.
 */
export function gateFor<Shown extends unknown[]>(
  flags: GateFlags,
  reporter: Reporter,
  render: (...shown: Shown) => string,
  review?: (...shown: Shown) => Promise<boolean>,
): Gate<Shown> {
  const { yes = false, json = false } = flags;
  const mayOpen = !isDryRun(flags) && (yes || canAsk());
  return {
    mayOpen,
    async pass(...shown) {
      await reporter.finish(true);
      const text = render(...shown);
      if (text !== '' && !json) print(text);
      const hasWork = (await review?.(...shown)) ?? true;
      if (isDryRun(flags) || !hasWork) return mayOpen;
      if (json && !yes && canAsk()) printAside(text);
      await requireConsent('Go ahead?', yes, { plan: shown[0] });
      return true;
    },
  };
}

/** The gate for a plan of steps, which may be saved, be empty, or lose data. */
export function planGateFor(flags: GateFlags, reporter: Reporter): Gate {
  return gateFor<[Plan, Topology]>(flags, reporter, renderPlan, async (plan, topology) => {
    if (flags['save-plan'] !== undefined) await savePlan(flags['save-plan'], plan, topology);
    if (isDryRun(flags) || plan.steps.length === 0) return false;
    if (plan.dataLoss.length === 0 || flags['accept-data-loss']) return true;
    throw refusal(
      'data-loss',
      `This plan loses data. ${plan.dataLoss.join(' ')} Nothing was changed.`,
      'If the data cannot be brought back, add --accept-data-loss.',
      { plan },
    );
  });
}

function isDryRun({ yes, 'dry-run': dryRun, 'save-plan': path }: GateFlags): boolean {
  return dryRun === true || (path !== undefined && !yes);
}

async function savePlan(path: string, plan: Plan, topology: Topology): Promise<void> {
  const { formatPlanFile, looksLikePlanFile } = await import('../formats/plan-file.js');
  await requireReplaceable(path, 'a saved plan', looksLikePlanFile, '--save-plan');
  await writeFileAtomically(path, 'the plan', formatPlanFile(plan, topology));
  printAside(wrap(`Saved the plan. To run it: rct apply ${shellWord(path)}`, 2, process.stderr));
}
