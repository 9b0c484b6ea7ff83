import * as Flags from '@oclif/core/flags';
import { addressAndCommand, addressBeforeCommandArg } from '../src/cli/address-and-command.js';
import { commandOfWords, escapesFlag } from '../src/cli/byte-arguments.js';
import { connectionFlags } from '../src/cli/connection-flags.js';
import { confirmIfDestructive, yesFlag } from '../src/cli/consent.js';
import { valueFlag } from '../src/cli/flags.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { renderReply, replyToJson, type JsonReply } from '../src/cli/render/reply.js';
import { withSession } from '../src/cli/session.js';
import { wholeNumber } from '../src/cli/values.js';
import { maskSecrets } from '../src/cluster/call.js';
import { execCommand } from '../src/routing/exec.js';

export default class Exec extends RctCommand {
  static override summary = 'Run one command as if the cluster were a single server';
  static override description =
    'Sends the command to the node that serves its keys. DEL, UNLINK, EXISTS, TOUCH, MGET and MSET work across slots, though not atomically. KEYS, SCAN, DBSIZE, FLUSHDB and FLUSHALL span all shards. It asks before a flush, and exits 1 if the server answers with an error.';
  static override usage = 'exec [ADDRESS] [FLAGS] -- COMMAND [ARG...]';
  static override examples = [
    'rct exec 127.0.0.1:7000 -- MSET a 1 b 2',
    'rct exec 127.0.0.1:7000 --from-replicas --json -- MGET a b',
    'rct exec 127.0.0.1:7000 -- DBSIZE',
  ];
  static override strict = false;
  static override args = addressBeforeCommandArg;
  static override flags = {
    'from-replicas': Flags.boolean({
      summary: 'Read from replicas, which may lack the latest writes',
    }),
    database: valueFlag(wholeNumber(0, 2 ** 31 - 1), {
      helpValue: 'N',
      summary: 'The database, on Valkey 9 and later (default: 0)',
    }),
    ...escapesFlag,
    ...yesFlag,
    ...connectionFlags,
  };

  async run(): Promise<{ reply: JsonReply }> {
    const { raw, flags } = await this.parse(Exec);
    const { address, words } = addressAndCommand(this.argv, raw);
    const command = commandOfWords(words, 'rct exec ADDRESS -- GET key', flags.escapes);
    const answer = await withSession(address, flags, (session, reporter) =>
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
