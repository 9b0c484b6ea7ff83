import * as Flags from '@oclif/core/flags';
import { applyFile, type ApplyResult } from '../src/cli/apply-file.js';
import { moveFlags } from '../src/cli/change.js';
import { requiredArg } from '../src/cli/flags.js';
import { RctCommand } from '../src/cli/rct-command.js';

export default class Apply extends RctCommand {
  static override summary = 'Make a cluster match a file, or run a saved plan';
  static override description =
    'With a cluster file, it creates, grows, shrinks or repairs the cluster until the cluster matches the file. It adds nodes before it removes any. With a saved plan, it runs exactly that plan, and exits 3 if the plan no longer fits the cluster. Run it again to finish an interrupted run.';
  static override examples = ['rct apply cluster.yaml', 'rct apply plan.json --yes'];
  static override args = { file: requiredArg('A cluster file, or a plan from --save-plan') };
  static override flags = {
    'accept-data-loss': Flags.boolean({
      summary: 'Allow a plan that loses data or forces a failover',
    }),
    ...moveFlags,
  };

  async run(): Promise<ApplyResult> {
    const { args, flags } = await this.parse(Apply);
    return applyFile(args.file, flags);
  }
}
