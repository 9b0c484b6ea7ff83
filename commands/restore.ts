import { resolve } from 'node:path';
import { Flags } from '@oclif/core';
import { ADDRESS_HELP, requiredArg } from '../src/cli/flags.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { serverFlag, serverOf } from '../src/cli/server-flag.js';
import { runTransfer, transferFlags } from '../src/cli/transfer.js';
import { restoreFrom } from '../src/transfer/restore.js';
import type { TransferResult } from '../src/transfer/transfer.js';

export default class Restore extends RctCommand {
  static override summary = 'Load a backup into a cluster of any shape';
  static override description =
    'Takes a folder that rct backup or redis-cli --cluster backup has written. A temporary server on this machine reads each file, so there must be memory for the largest shard. Nothing is written until every checksum is right and every file has loaded. Keys that are not in the backup are not changed.';
  static override examples = [
    'rct restore 127.0.0.1:7000 backups/monday',
    'rct restore 127.0.0.1:7000 backups/monday --on-conflict replace --dry-run',
  ];
  static override args = {
    address: requiredArg(ADDRESS_HELP),
    dir: requiredArg('The folder that holds the backup'),
  };
  static override flags = {
    ...serverFlag,
    module: Flags.string({
      helpValue: 'PATH',
      multiple: true,
      multipleNonGreedy: true,
      summary: 'A module that the server needs to read the backup',
    }),
    ...transferFlags,
  };

  async run(): Promise<TransferResult> {
    const { args, flags } = await this.parse(Restore);
    const server = serverOf(flags.server);
    const modules = flags.module?.map((path) => resolve(path));
    const job = restoreFrom({
      folder: args.dir,
      onConflict: flags['on-conflict'],
      server,
      modules,
    });
    const result = await runTransfer(args.address, flags, job);
    if (result.status === 'incomplete') this.exitWith(1);
    return result;
  }
}
