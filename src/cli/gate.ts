import * as Flags from '@oclif/core/flags';
import { run } from '../errors/remedy.js';
import { flagWords } from '../errors/spelling.js';
import { requireReplaceable, writeFileAtomically } from '../files/write-file.js';
import { requireLossAccepted, type Gate } from '../operations/gate.js';
import type { Plan } from '../planning/plan.js';
import type { Topology } from '../topology/topology.js';
import { requireConsent, yesFlag } from './consent.js';
import { valueFlag, type FlagValues } from './flags.js';
import type { EngineFlags } from './move-flags.js';
import { print, printAside, wrap } from './output.js';
import { canAsk } from './prompts.js';
import { renderPlan } from './render/plan.js';
import type { Reporter } from './reporter.js';
import { withWordedRemarks, worded } from './spelling.js';
import { durationOrZero } from './values.js';
import type { VerifyFlags } from './verify-flags.js';

export const consentFlags = {
  ...yesFlag,
  'dry-run': Flags.boolean({ summary: 'Show the plan and stop' }),
  'wait-for-lock': valueFlag(durationOrZero, {
    helpValue: 'DURATION',
    summary: 'Wait this long for another rct to end (default: 0s)',
  }),
};

/** For a plan of steps, which can also be saved. */
export const gateFlags = {
  ...consentFlags,
  'save-plan': Flags.string({
    helpValue: 'FILE',
    summary: 'Save the plan for rct apply, and stop; with --yes, also run it',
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
    waitForLockMs: flags['wait-for-lock'],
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

type PlanGateFlags = GateFlags & EngineFlags & VerifyFlags;

/** The gate for a plan of steps, which may be saved, be empty, or lose data. */
export function planGateFor(flags: PlanGateFlags, reporter: Reporter): Gate {
  return gateFor<[Plan, Topology]>(flags, reporter, renderPlan, async (plan, topology) => {
    if (flags['save-plan'] !== undefined) await savePlan(flags['save-plan'], plan, topology, flags);
    if (isDryRun(flags) || plan.steps.length === 0) return false;
    if (!flags['accept-data-loss']) requireLossAccepted(plan, 'add --accept-data-loss');
    return true;
  });
}

function isDryRun({ yes, 'dry-run': dryRun, 'save-plan': path }: GateFlags): boolean {
  return dryRun === true || (path !== undefined && !yes);
}

async function savePlan(
  path: string,
  plan: Plan,
  topology: Topology,
  flags: PlanGateFlags,
): Promise<void> {
  const { formatPlanFile, looksLikePlanFile } = await import('../formats/plan-file.js');
  await requireReplaceable(path, 'a saved plan', looksLikePlanFile, '--save-plan');
  await writeFileAtomically(path, 'the plan', formatPlanFile(withWordedRemarks(plan), topology));
  // The file holds none of these.
  const words = flagWords({
    'accept-data-loss': plan.dataLoss.length > 0,
    verify: flags.verify,
    canary: flags.canary,
    engine: flags.engine,
    parallel: flags.parallel?.toString(),
    batch: flags.batch?.toString(),
    rate: flags.rate?.toString(),
    'allow-unreplicated': flags['allow-unreplicated'],
  });
  const { remedy } = worded(run('Saved the plan. To run it', 'apply', path, ...words));
  printAside(wrap(remedy, 2, process.stderr));
}
