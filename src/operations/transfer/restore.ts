import { resolve } from 'node:path';
import { sum, sumOf } from '../../collections/totals.js';
import { NodeConnection } from '../../connection/node-connection.js';
import { readInfo } from '../../connection/reads.js';
import { throwIfStopped } from '../../connection/wait.js';
import { count, formatBytes } from '../../errors/wording.js';
import {
  openBackup,
  requireUnchanged,
  verifyChecksum,
  type BackupFile,
} from '../../formats/backup-reader.js';
import { findServer } from '../../sandbox/find-server.js';
import { withRdbServer } from '../../sandbox/rdb-server.js';
import { SlotSet } from '../../topology/slots.js';
import type { Session } from '../session.js';
import { withConnections } from './connections.js';
import type { ConflictRule, Source, SourcePart, Transfer } from './job.js';

export interface RestoreRequest {
  readonly folder: string;
  readonly onConflict?: ConflictRule;
  /** The server program that reads the files. The default is the one that a sandbox would use. */
  readonly server?: string;
}

/** For `transfer`, whose survey loads every file once before anything is written. */
export function restoreFrom(request: RestoreRequest): Transfer {
  return {
    operation: 'restore',
    onConflict: request.onConflict ?? 'fail',
    openSource: (session) => openSource(request, session),
  };
}

async function openSource({ folder, server }: RestoreRequest, session: Session): Promise<Source> {
  const { createdAt, files } = await openBackup(resolve(folder));
  const warnings: string[] = [];
  if (createdAt === undefined) {
    warnings.push('This backup has no manifest, so there are no checksums of its own to verify.');
  } else await verifyChecksums(files, session);
  const open = SlotSet.union(files.flatMap(({ importing }) => importing ?? []));
  if (!open.isEmpty) {
    warnings.push(`Slots ${open.brief()} were on the move during the backup, and may lack keys.`);
  }
  const program = server ?? (await findServer({ signal: session.signal }));
  const expired = new Map<BackupFile, number>();
  return {
    name: `the backup in ${folder}${createdAt === undefined ? '' : ` (${createdAt})`}`,
    parts: files.map((file) => partOf(file, program, session, (keys) => expired.set(file, keys))),
    warnings() {
      const keys = sum(expired.values());
      const late = `Not restored, having expired since the backup: ${count(keys, 'key')}.`;
      return keys > 0 ? [...warnings, late] : warnings;
    },
  };
}

async function verifyChecksums(files: readonly BackupFile[], session: Session): Promise<void> {
  session.emit({ type: 'task', title: `Verify the checksums of ${count(files.length, 'file')}` });
  let left = sumOf(files, ({ stats }) => stats.size);
  for (const file of files) {
    await verifyChecksum(file, (bytes) => {
      throwIfStopped(session.signal);
      session.emit({ type: 'waiting', reason: `${formatBytes((left -= bytes))} to go` });
    });
  }
}

function partOf(
  file: BackupFile,
  program: string,
  { cluster, signal, timeoutMs }: Session,
  onExpired: (keys: number) => void,
): SourcePart {
  const { log } = cluster.options;
  const rdb = { path: file.path, bytes: file.stats.size, writtenBy: file.server };
  return {
    name: file.name,
    slots: file.slots.plus(file.importing ?? SlotSet.none),
    use: (work) =>
      withRdbServer(program, rdb, { signal, timeoutMs }, async ({ address, password }) => {
        await requireUnchanged(file);
        const access = { password, timeoutMs, connectTimeoutMs: timeoutMs, log };
        return withConnections(
          (commands) => new NodeConnection({ address }, access, { commands }),
          async (connect) => {
            const { fields } = await readInfo(connect(0), 'persistence');
            onExpired(Number(fields.get('rdb_last_load_keys_expired') ?? 0));
            return work(connect);
          },
        );
      }),
  };
}
