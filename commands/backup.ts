import * as Flags from '@oclif/core/flags';
import { connectionFlags } from '../src/cli/connection-flags.js';
import { ADDRESS_HELP, requiredArg } from '../src/cli/flags.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { renderBackup } from '../src/cli/render/backup.js';
import { withSession } from '../src/cli/session.js';
import { backup, type BackupResult } from '../src/transfer/backup.js';

export default class Backup extends RctCommand {
  static override summary = 'Save a snapshot of every shard in a folder';
  static override description =
    'Streams an RDB file from every shard at once, and writes a manifest with the topology, key counts and checksums. It fails if a shard is missing or if slots move during the backup. An earlier backup of the cluster in the same folder is replaced only when the new one is complete.';
  static override examples = [
    'rct backup 127.0.0.1:7000 backups/monday',
    'rct backup 127.0.0.1:7000 backups/monday --from-replicas',
  ];
  static override args = {
    address: requiredArg(ADDRESS_HELP),
    dir: requiredArg('The folder for the backup; rct creates it if it is missing'),
  };
  static override flags = {
    'from-replicas': Flags.boolean({ summary: 'Take each snapshot from a replica' }),
    ...connectionFlags,
  };

  async run(): Promise<BackupResult> {
    const { args, flags } = await this.parse(Backup);
    const request = { folder: args.dir, fromReplicas: flags['from-replicas'] };
    const result = await withSession(args.address, flags, (session) => backup(session, request));
    this.print(renderBackup(result));
    return result;
  }
}
