import * as Flags from '@oclif/core/flags';
import { applyFile, type ApplyResult } from '../src/cli/apply-file.js';
import { moveFlags } from '../src/cli/change.js';
import { requiredArg } from '../src/cli/flags.js';
import { RctCommand } from '../src/cli/rct-command.js';

export default class Apply extends RctCommand {
  static override summary = 'Make a cluster match a file, or run a saved plan';
  static override description =
    'Given a cluster file, it creates, grows, shrinks or mends the cluster until it matches, adding before it removes. Given a saved plan, it runs exactly that, and exits 3 if the cluster has changed in a way that matters. Run it again to finish a run that was cut short.';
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
