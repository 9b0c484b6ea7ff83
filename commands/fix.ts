import * as Flags from '@oclif/core/flags';
import { moveFlags, withChangeSession } from '../src/cli/change.js';
import { addressArg } from '../src/cli/flags.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { renderFix } from '../src/cli/render/fix.js';
import { withWordedFindings } from '../src/cli/spelling.js';
import { fixCluster } from '../src/operations/fix.js';
import { requireVerified } from '../src/operations/require-verified.js';

export default class Fix extends RctCommand {
  static override summary = 'Repair what check finds, without losing a key';
  static override description =
    'Finishes interrupted moves, makes all nodes agree on one owner for each slot, and moves keys that are on the wrong node. It replaces dead primaries, and removes the entries of nodes that no longer exist. If a key exists twice, fix keeps the copy that clients were reading, and saves the other to a file. If nodes have new addresses, list them all in ADDRESS. At the end it checks the cluster again, and exits 1 if errors remain.';
  static override examples = [
    'rct fix 127.0.0.1:7000 --dry-run',
    'rct fix 127.0.0.1:7000 --yes',
    'rct fix 127.0.0.1:7000 --call-off',
    'rct fix 10.0.1.1:7000,10.0.1.2:7000,10.0.1.3:7000',
  ];
  static override args = addressArg;
  static override flags = {
    'accept-data-loss': Flags.boolean({
      summary: 'Also give up the keys of lost shards, and promote replicas with no election',
    }),
    'call-off': Flags.boolean({
      summary: 'Undo interrupted moves instead of finishing them',
    }),
    ...moveFlags,
  };

  async run(): Promise<object> {
    const { args, flags } = await this.parse(Fix);
    const request = { acceptDataLoss: flags['accept-data-loss'], callOff: flags['call-off'] };
    const result = await withChangeSession(args.address, flags, (session) =>
      fixCluster(session, request),
    );
    this.print(renderFix(result));
    requireVerified(result);
    if (!result.ok && result.status !== 'planned') this.exitWith(1);
    return withWordedFindings(result);
  }
}
