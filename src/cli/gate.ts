import * as Flags from '@oclif/core/flags';
import { refusal } from '../errors/rct-error.js';
import { shellWord } from '../errors/wording.js';
import { writeFileAtomically } from '../files/write-file.js';
import type { Gate } from '../operations/change.js';
import type { Plan } from '../planning/plan.js';
import type { Topology } from '../topology/topology.js';
import { requireConsent, yesFlag } from './consent.js';
import type { FlagValues } from './flags.js';
import { print, printAside, wrap } from './output.js';
import { canAsk } from './prompts.js';
import { renderPlan } from './render/plan.js';
import type { Reporter } from './reporter.js';

export const gateFlags = {
  ...yesFlag,
  'dry-run': Flags.boolean({ summary: 'Show the plan and stop' }),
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

/** The one place where a plan is shown and agreed to. */
export function gateFor(flags: GateFlags, reporter: Reporter): Gate {
  const { yes = false, json = false, 'save-plan': path } = flags;
  const dryRun = flags['dry-run'] === true || (path !== undefined && !yes);
  return {
    mayOpen: !dryRun && (yes || canAsk()),
    async pass(plan, topology) {
      await reporter.finish(true);
      const text = renderPlan(plan, topology);
      if (text !== '' && !json) print(text);
      if (path !== undefined) await savePlan(path, plan, topology);
      if (dryRun) return false;
      if (plan.steps.length === 0) return yes || canAsk();
      if (plan.dataLoss.length > 0 && !flags['accept-data-loss']) {
        throw refusal(
          'data-loss',
          `This plan loses data. ${plan.dataLoss.join(' ')} Nothing was changed.`,
          'If the data cannot be brought back, add --accept-data-loss.',
          { plan },
        );
      }
      if (json && !yes && canAsk()) printAside(text);
      await requireConsent('Go ahead?', yes, { plan });
      return true;
    },
  };
}

async function savePlan(path: string, plan: Plan, topology: Topology): Promise<void> {
  const { formatPlanFile, requireReplaceable } = await import('../formats/plan-file.js');
  await requireReplaceable(path);
  await writeFileAtomically(path, 'the plan', formatPlanFile(plan, topology));
  printAside(wrap(`Saved the plan. To run it: rct apply ${shellWord(path)}`, 2, process.stderr));
}
