import { resolve } from 'node:path';
import { sumOf } from '../collections/totals.js';
import { NodeConnection } from '../connection/node-connection.js';
import { readInfo } from '../cluster/reads.js';
import { throwIfStopped } from '../connection/wait.js';
import { count, formatBytes } from '../text/wording.js';
import {
  openBackup,
  requireUnchanged,
  verifyChecksum,
  type BackupFile,
} from '../formats/backup-reader.js';
import { findServer } from '../sandbox/find-server.js';
import { withRdbServer, type RdbReader } from '../sandbox/rdb-server.js';
import { SlotSet } from '../topology/slots.js';
import { primariesOf, type Topology } from '../topology/topology.js';
import type { Session } from '../cluster/session.js';
import {
  bestRecord,
  describeMissingIndexes,
  readOwnIndexes,
  recordIndexes,
  type IndexRecord,
} from './backup-indexes.js';
import { withConnections } from './connections.js';
import type { ConflictRule, Source, SourcePart, Transfer } from './job.js';

export interface RestoreRequest {
  readonly folder: string;
  readonly onConflict?: ConflictRule;
  /** The server program that reads the files. The default is the one that a sandbox would use. */
  readonly server?: string;
  /** The paths of the modules that it loads. */
  readonly modules?: readonly string[];
}

/** What shows only when a file has been loaded. */
interface Loaded extends IndexRecord {
  readonly expiredKeys: number;
}

/** For `transfer`, whose estimate loads every file once before anything is written. */
export function restoreFrom(request: RestoreRequest): Transfer {
  return {
    operation: 'restore',
    onConflict: request.onConflict ?? 'fail',
    openSource: (session, target) => openSource(request, session, target),
  };
}

async function openSource(
  { folder, server, modules }: RestoreRequest,
  session: Session,
  target: Topology,
): Promise<Source> {
  const { createdAt, files } = await openBackup(resolve(folder));
  const warnings: string[] = [];
  if (createdAt === undefined) {
    warnings.push('This backup has no manifest, so there are no checksums of its own to verify.');
  } else await verifyChecksums(files, session);
  const open = SlotSet.union(files.flatMap(({ importing }) => importing ?? []));
  if (!open.isEmpty) {
    warnings.push(`Slots ${open.brief()} were being moved during the backup, and may lack keys.`);
  }
  const program = server ?? (await findServer({ signal: session.signal }));
  const keepsFrequency = primariesOf(target).some(({ report }) =>
    report?.info.evictionPolicy.endsWith('lfu'),
  );
  const reader = { program, modules, keepsFrequency };
  const ownIndexes = await readOwnIndexes(session, target);
  const loaded = new Map<BackupFile, Loaded>();
  return {
    name: `the backup in ${folder}${createdAt === undefined ? '' : ` (${createdAt})`}`,
    parts: files.map((file) => partOf(file, reader, session, loaded)),
    warnings() {
      const keys = sumOf([...loaded.values()], ({ expiredKeys }) => expiredKeys);
      const late = `Not restored, because they have expired since the backup: ${count(keys, 'key')}.`;
      const records = files.map((file) => bestRecord(file, loaded.get(file)));
      const indexes = describeMissingIndexes(records, ownIndexes);
      return [...warnings, ...(keys > 0 ? [late] : []), ...indexes];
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
  reader: RdbReader,
  { cluster, signal, timeoutMs }: Session,
  loaded: Map<BackupFile, Loaded>,
): SourcePart {
  const { log } = cluster.options;
  const rdb = {
    path: file.path,
    bytes: file.stats.size,
    writtenBy: file.server,
    modules: file.modules,
  };
  return {
    name: file.name,
    slots: file.slots.plus(file.importing ?? SlotSet.none),
    use: (work) =>
      withRdbServer(reader, rdb, { signal, timeoutMs }, async ({ address, password }) => {
        await requireUnchanged(file);
        const access = { password, timeoutMs, connectTimeoutMs: timeoutMs, log };
        return withConnections(
          (commands) => new NodeConnection({ address }, access, { commands }),
          async (connect) => {
            if (!loaded.has(file)) loaded.set(file, await lookAtLoaded(connect(0)));
            return work(connect);
          },
        );
      }),
  };
}

async function lookAtLoaded(connection: NodeConnection): Promise<Loaded> {
  const info = await readInfo(connection);
  const expiredKeys = Number(info.fields.get('rdb_last_load_keys_expired') ?? 0);
  return { expiredKeys, ...(await recordIndexes(connection, info)) };
}
