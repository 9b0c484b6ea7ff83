import * as Flags from '@oclif/core/flags';
import { addressAndCommand, addressBeforeCommandArg } from '../src/cli/address-and-command.js';
import { commandOfWords, escapesFlag } from '../src/cli/byte-arguments.js';
import { runCall, type CallResult } from '../src/cli/call.js';
import { connectionFlags } from '../src/cli/connection-flags.js';
import { yesFlag } from '../src/cli/consent.js';
import { RctCommand } from '../src/cli/rct-command.js';

export default class Call extends RctCommand {
  static override summary = 'Run one command on every node';
  static override description =
    'Sends the command to all nodes at once and shows the reply of each. The exit code is 1 if any node fails or cannot be reached. It asks before a destructive command such as FLUSHALL or SHUTDOWN.';
  static override usage = 'call [ADDRESS] [FLAGS] -- COMMAND [ARG...]';
  static override examples = [
    'rct call 127.0.0.1:7000 -- CONFIG GET maxmemory',
    'rct call 127.0.0.1:7000 --primaries --json -- DBSIZE',
  ];
  static override strict = false;
  static override args = addressBeforeCommandArg;
  static override flags = {
    primaries: Flags.boolean({ summary: 'Send it only to the primaries', exclusive: ['replicas'] }),
    replicas: Flags.boolean({ summary: 'Send it only to the replicas' }),
    ...escapesFlag,
    ...yesFlag,
    ...connectionFlags,
  };

  async run(): Promise<CallResult> {
    const { raw, flags } = await this.parse(Call);
    const { address, words } = addressAndCommand(this.argv, raw);
    const example = 'rct call ADDRESS -- CONFIG GET maxmemory';
    const command = commandOfWords(words, example, flags.escapes);
    const role = flags.primaries ? 'primary' : flags.replicas ? 'replica' : undefined;
    const result = await runCall(address, flags, command, role);
    if (!result.ok) this.exitWith(1);
    return result;
  }
}
