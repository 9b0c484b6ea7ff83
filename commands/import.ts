import * as Flags from '@oclif/core/flags';
import { addressArg, valueFlag } from '../src/cli/flags.js';
import { policyOf } from '../src/cli/policy-flag.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { readSourceOptions, sourceFlags } from '../src/cli/source-flags.js';
import { runTransfer, transferFlags } from '../src/cli/transfer.js';
import { wholeNumber } from '../src/cli/values.js';
import { usageError } from '../src/errors/rct-error.js';
import { importFrom } from '../src/transfer/import.js';
import type { TransferResult } from '../src/transfer/transfer.js';
import { parseEndpoints } from '../src/topology/address.js';

export default class Import extends RctCommand {
  static override summary = 'Copy keys in from a standalone server or another cluster';
  static override description =
    'Copies keys of every type with their expiry times, and functions. The source has its own credentials and TLS, and need not reach the cluster. rct copies the keys once and does not follow later writes, so stop the writers first. It is safe to run again.';
  static override usage = 'import ADDRESS --from SOURCE [FLAGS]';
  static override examples = [
    'rct import 127.0.0.1:7000 --from 127.0.0.1:6379 --dry-run',
    "rct import 127.0.0.1:7000 --from 127.0.0.1:6379 --match 'user:*' --move",
    'rct import 127.0.0.1:7000 --from rediss://old.example.com --from-askpass',
    'rct import 127.0.0.1:7000 --from 127.0.0.1:6379 --policy policy.txt',
  ];
  static override args = addressArg;
  static override flags = {
    from: Flags.string({
      required: true,
      helpValue: 'SOURCE',
      summary: 'A standalone server, or any node of another cluster',
    }),
    'from-database': valueFlag(wholeNumber(0, 2 ** 31 - 1), {
      helpValue: 'N',
      summary: 'The database to read; its keys go to database 0 (default: 0)',
    }),
    match: Flags.string({
      helpValue: 'GLOB',
      summary: 'Copy only the keys whose names match this pattern',
    }),
    move: Flags.boolean({ summary: 'Delete each key from the source once it has arrived' }),
    policy: Flags.string({
      helpValue: 'FILE',
      summary: 'Store the keys under this hashing policy, for the proxy',
    }),
    'from-policy': Flags.string({
      helpValue: 'FILE',
      summary: 'The hashing policy that the keys of the source are stored under',
    }),
    ...transferFlags,
    ...sourceFlags,
  };

  async run(): Promise<TransferResult> {
    const { args, flags } = await this.parse(Import);
    if (flags.match === '') {
      throw usageError('bad-usage', '--match is empty.', "Give a pattern, such as 'user:*'.");
    }
    const from = parseEndpoints(flags.from);
    const job = importFrom({
      from,
      policy: await policyOf(flags.policy),
      fromPolicy: await policyOf(flags['from-policy']),
      access: await readSourceOptions(from, flags),
      database: flags['from-database'],
      match: flags.match,
      onConflict: flags['on-conflict'],
      move: flags.move,
    });
    const result = await runTransfer(args.address, flags, job);
    if (result.status === 'incomplete') this.exitWith(1);
    return result;
  }
}
