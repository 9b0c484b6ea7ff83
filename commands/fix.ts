import * as Flags from '@oclif/core/flags';
import { moveFlags, requireVerified, withChangeSession } from '../src/cli/change.js';
import { addressArg } from '../src/cli/flags.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { renderFix } from '../src/cli/render/fix.js';
import { fixCluster, type FixResult } from '../src/operations/fix.js';

export default class Fix extends RctCommand {
  static override summary = 'Repair what check finds, without losing a key';
  static override description =
    'Finishes half-done moves, gives every slot one owner in every view, sends stranded keys home, replaces dead primaries and forgets ghosts. Where a key exists twice, the copy that clients were served stays, and the other is saved to a file. If nodes have new addresses, list them all in ADDRESS. It ends by checking again, and the exit code is 1 if errors remain.';
  static override examples = [
    'rct fix 127.0.0.1:7000 --dry-run',
    'rct fix 127.0.0.1:7000 --yes',
    'rct fix 10.0.1.1:7000,10.0.1.2:7000,10.0.1.3:7000',
  ];
  static override args = addressArg;
  static override flags = {
    'accept-data-loss': Flags.boolean({
      summary: 'Also give up shards that are gone, and promote without a vote',
    }),
    ...moveFlags,
  };

  async run(): Promise<FixResult> {
    const { args, flags } = await this.parse(Fix);
    const request = { acceptDataLoss: flags['accept-data-loss'] };
    const result = await withChangeSession(args.address, flags, (session) =>
      fixCluster(session, request),
    );
    this.print(renderFix(result));
    requireVerified(result);
    if (!result.ok && result.status !== 'planned') this.exitWith(1);
    return result;
  }
}
