import * as Flags from '@oclif/core/flags';
import { connectionFlags } from '../src/cli/connection-flags.js';
import { addressArg } from '../src/cli/flags.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { renderVerify } from '../src/cli/render/verify.js';
import { withSession } from '../src/cli/session.js';
import { verify, type VerifyResult } from '../src/verify/verify.js';

export default class Verify extends RctCommand {
  static override summary = 'Prove that every slot is served and that no key has changed';
  static override description =
    'Asks the owner of each of the 16,384 slots about a key in it, and checks that every replica follows its primary. With --save or --against it also reads every key, to make or compare a fingerprint that does not depend on layout, encoding or server. It writes nothing to the cluster, and exits 1 if a proof fails.';
  static override examples = [
    'rct verify 127.0.0.1:7000',
    'rct verify 127.0.0.1:7000 --save before.fingerprint',
    'rct verify 127.0.0.1:7000 --against before.fingerprint',
  ];
  static override args = addressArg;
  static override flags = {
    save: Flags.string({
      helpValue: 'FILE',
      summary: 'Write a fingerprint of every key to this file',
      exclusive: ['against'],
    }),
    against: Flags.string({
      helpValue: 'FILE',
      summary: 'Compare every key with a saved fingerprint',
    }),
    ...connectionFlags,
  };

  async run(): Promise<VerifyResult> {
    const { args, flags } = await this.parse(Verify);
    const result = await withSession(args.address, flags, (session) => verify(session, flags));
    this.print(renderVerify(result));
    if (!result.ok) this.exitWith(1);
    return result;
  }
}
