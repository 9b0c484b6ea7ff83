import * as Flags from '@oclif/core/flags';
import { RctError } from '../errors/rct-error.js';
import type { Gate } from '../operations/change.js';
import { requireConsent, yesFlag } from './consent.js';
import type { FlagValues } from './flags.js';
import { print, printAside } from './output.js';
import { canAsk } from './prompts.js';
import { renderPlan } from './render/plan.js';
import type { Reporter } from './reporter.js';

export const gateFlags = {
  ...yesFlag,
  'dry-run': Flags.boolean({ summary: 'Show the plan and stop' }),
};

export interface GateFlags extends Partial<FlagValues<typeof gateFlags>> {
  readonly json?: boolean;
  /** Set by the commands that have this flag, or one that implies it. */
  readonly 'accept-data-loss'?: boolean;
}

/** The one place where a plan is shown and agreed to. */
export function gateFor(flags: GateFlags, reporter: Reporter): Gate {
  const { yes = false, 'dry-run': dryRun = false, json = false } = flags;
  return {
    mayOpen: !dryRun && (yes || canAsk()),
    async pass(plan) {
      await reporter.finish(true);
      const text = renderPlan(plan);
      if (text !== '' && !json) print(text);
      if (dryRun) return false;
      if (plan.steps.length === 0) return yes || canAsk();
      if (plan.dataLoss.length > 0 && !flags['accept-data-loss']) {
        throw new RctError(
          'refused',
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
