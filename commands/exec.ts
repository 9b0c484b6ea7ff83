import * as Flags from '@oclif/core/flags';
import { argumentsOf, commandOfWords, escapesFlag } from '../src/cli/byte-arguments.js';
import { connectionFlags } from '../src/cli/connection-flags.js';
import { confirmIfDestructive, yesFlag } from '../src/cli/consent.js';
import { ADDRESS_HELP, requiredArg, valueFlag } from '../src/cli/flags.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { renderReply, replyToJson, type JsonReply } from '../src/cli/render/reply.js';
import { withSession } from '../src/cli/session.js';
import { wholeNumber } from '../src/cli/values.js';
import { maskSecrets } from '../src/operations/call.js';
import { execCommand } from '../src/operations/exec.js';

export default class Exec extends RctCommand {
  static override summary = 'Run one command as if the cluster were a single server';
  static override description =
    'Sends the command to the node that serves its keys. DEL, UNLINK, EXISTS, TOUCH, MGET and MSET work across slots, though not atomically. KEYS, SCAN, DBSIZE, FLUSHDB and FLUSHALL span all shards. It asks before a flush, and exits 1 if the server answers with an error.';
  static override usage = 'exec ADDRESS [FLAGS] -- COMMAND [ARG...]';
  static override examples = [
    'rct exec 127.0.0.1:7000 -- MSET a 1 b 2',
    'rct exec 127.0.0.1:7000 --from-replicas --json -- MGET a b',
    'rct exec 127.0.0.1:7000 -- DBSIZE',
  ];
  static override strict = false;
  static override args = { address: requiredArg(ADDRESS_HELP) };
  static override flags = {
    'from-replicas': Flags.boolean({ summary: 'Read keys from replicas, which may be behind' }),
    database: valueFlag(wholeNumber(0, 2 ** 31 - 1), {
      helpValue: 'N',
      summary: 'The database, on Valkey 9 and later (default: 0)',
    }),
    ...escapesFlag,
    ...yesFlag,
    ...connectionFlags,
  };

  async run(): Promise<{ reply: JsonReply }> {
    const { args, raw, flags } = await this.parse(Exec);
    const command = commandOfWords(
      argumentsOf(raw).slice(1),
      'rct exec ADDRESS -- GET key',
      flags.escapes,
    );
    const answer = await withSession(args.address, flags, (session, reporter) =>
      execCommand(session, {
        command,
        fromReplicas: flags['from-replicas'],
        database: flags.database,
        async beforeAllShards() {
          await reporter.finish(true);
          await confirmIfDestructive(command, 'every shard', flags.yes);
        },
      }),
    );
    const reply = maskSecrets(command, answer);
    this.print(renderReply(reply));
    return { reply: replyToJson(reply) };
  }
}
