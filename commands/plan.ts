import * as Flags from '@oclif/core/flags';
import { applyFile, type ApplyResult } from '../src/cli/apply-file.js';
import { connectionFlags } from '../src/cli/connection-flags.js';
import { requiredArg } from '../src/cli/flags.js';
import { engineFlags } from '../src/cli/move-flags.js';
import { RctCommand } from '../src/cli/rct-command.js';

const SOMETHING_TO_DO = 5;

export default class Plan extends RctCommand {
  static override summary = 'Show how a cluster differs from a file';
  static override description =
    'Shows the steps that apply would take, the data that they move, and the placement before and after. For a saved plan, it shows the steps that are not done yet. It changes nothing.';
  static override examples = [
    'rct plan cluster.yaml',
    'rct plan cluster.yaml --detailed-exitcode --save-plan plan.json',
  ];
  static override args = { file: requiredArg('A cluster file, or a plan from --save-plan') };
  static override flags = {
    'detailed-exitcode': Flags.boolean({
      summary: `Exit ${SOMETHING_TO_DO} when there is something to do`,
    }),
    'save-plan': Flags.string({ helpValue: 'FILE', summary: 'Save the plan for rct apply' }),
    engine: engineFlags.engine,
    ...connectionFlags,
  };

  async run(): Promise<ApplyResult> {
    const { args, flags } = await this.parse(Plan);
    const result = await applyFile(args.file, { ...flags, 'dry-run': true });
    if (flags['detailed-exitcode'] && result.status === 'planned') this.exitWith(SOMETHING_TO_DO);
    return result;
  }
}
