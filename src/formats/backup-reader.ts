import { createHash } from 'node:crypto';
import { createReadStream, existsSync, type Stats } from 'node:fs';
import { readdir, realpath, stat } from 'node:fs/promises';
import { join, sep } from 'node:path';
import { isSystemError, usageError } from '../errors/rct-error.js';
import { count, printable } from '../text/wording.js';
import { describeFileError, readTextFile } from '../files/text-file.js';
import { SlotSet } from '../topology/slots.js';
import { badBackup, MANIFEST, parseManifest } from './backup-manifest.js';
import { ARRIVING } from './backup-writer.js';
import { NODES_JSON, parseNodesJson } from './nodes-json.js';

const LARGEST_INDEX = 16 * 1024 * 1024;

/** One shard of a backup, as its index describes it. redis-cli records no size and no checksum. */
export interface ListedShard {
  readonly fileNames: readonly string[];
  readonly nodeIds: readonly string[];
  readonly slots: SlotSet;
  readonly importing?: SlotSet;
  readonly bytes?: number;
  readonly sha256?: string;
  readonly keys?: number;
  readonly server?: string;
  readonly modules?: string[];
  readonly searchIndexes?: string[];
  readonly searchIndexesUnchecked?: boolean;
}

export interface BackupIndex {
  readonly createdAt?: string;
  readonly shards: readonly ListedShard[];
}

export interface BackupFile extends ListedShard {
  readonly name: string;
  /** With every link resolved. */
  readonly path: string;
  readonly stats: Stats;
}

/** The manifest of a folder or else its nodes.json. Undefined where it has neither. */
export async function readBackupIndex(folder: string): Promise<BackupIndex | undefined> {
  const read = async (name: string): Promise<string | undefined> => {
    const found = await locate(folder, name);
    return found && readTextFile(found.path, 'the index', LARGEST_INDEX);
  };
  const manifest = await read(MANIFEST);
  if (manifest !== undefined) {
    const { createdAt, shards } = parseManifest(manifest, join(folder, MANIFEST));
    return {
      createdAt: printable(createdAt),
      shards: shards.map((shard) => ({
        ...shard,
        fileNames: [shard.file],
        nodeIds: [shard.primary, ...shard.replicas].map(({ id }) => id),
        slots: SlotSet.fromRanges(shard.slots),
        server: printable(shard.server),
      })),
    };
  }
  const nodes = await read(NODES_JSON);
  if (nodes === undefined) return undefined;
  const primaries = parseNodesJson(nodes, join(folder, NODES_JSON));
  return { shards: primaries.map((primary) => ({ ...primary, nodeIds: [primary.id] })) };
}

/** Finds the files of a backup, and checks that they are all there and cover every slot once. */
export async function openBackup(
  folder: string,
): Promise<{ createdAt?: string; files: BackupFile[] }> {
  await readdir(folder).catch((error: unknown) => {
    const message = `Cannot read the backup ${folder}: ${describeFileError(error)}.`;
    throw usageError('bad-backup', message, 'Name the folder that holds the backup.');
  });
  const index = await readBackupIndex(folder);
  if (!index) {
    throw usageError(
      'bad-backup',
      `${folder} has no ${MANIFEST} and no ${NODES_JSON}, so it holds no finished backup.`,
      'Name a folder that the backup command of rct or of redis-cli has written.',
    );
  }
  let missing = SlotSet.all;
  for (const { slots } of index.shards) {
    const twice = slots.minus(missing);
    if (!twice.isEmpty) throw badBackup(`Two shards in ${folder} claim slots ${twice.brief()}.`);
    missing = missing.minus(slots);
  }
  if (!missing.isEmpty) {
    throw badBackup(`The backup in ${folder} lacks the shard of slots ${missing.brief()}.`);
  }
  const files: BackupFile[] = [];
  for (const shard of index.shards) {
    const file = await findFile(folder, shard);
    if (files.some(({ path }) => path === file.path)) {
      throw badBackup(`The backup in ${folder} gives ${file.name} for two shards.`);
    }
    files.push(file);
  }
  return { createdAt: index.createdAt, files };
}

/** `onBytes` may throw, to stop. */
export async function verifyChecksum(
  file: BackupFile,
  onBytes: (bytes: number) => void,
): Promise<void> {
  if (file.sha256 === undefined) return;
  const hash = createHash('sha256');
  try {
    for await (const chunk of createReadStream(file.path, { highWaterMark: 1 << 20 })) {
      hash.update(chunk as Buffer);
      onBytes((chunk as Buffer).length);
    }
  } catch (error) {
    if (!isSystemError(error)) throw error;
    throw badBackup(`Cannot read ${file.path}: ${describeFileError(error)}.`);
  }
  if (hash.digest('hex') === file.sha256.toLowerCase()) return;
  throw badBackup(`${file.path} is damaged: its checksum differs from the manifest's.`);
}

/** A scheduled backup may replace a file between its check and its use. */
export async function requireUnchanged({ path, stats }: BackupFile): Promise<void> {
  const now = await stat(path).catch(() => undefined);
  if (now?.ino === stats.ino && now.mtimeMs === stats.mtimeMs && now.size === stats.size) return;
  throw badBackup(`${path} has changed since it was checked.`);
}

async function findFile(folder: string, shard: ListedShard): Promise<BackupFile> {
  for (const name of shard.fileNames) {
    const found = await locate(folder, name);
    if (!found) continue;
    const { size } = found.stats;
    if (size === (shard.bytes ?? size)) return { ...shard, ...found, name };
    throw badBackup(
      `${join(folder, name)} is ${size < (shard.bytes ?? 0) ? 'truncated' : 'damaged'}: it has ` +
        `${count(size, 'byte')}, and the manifest says ${count(shard.bytes ?? 0, 'byte')}.`,
    );
  }
  throw badBackup(`${join(folder, shard.fileNames[0] ?? '')} is missing from the backup.`);
}

async function locate(
  folder: string,
  name: string,
): Promise<{ path: string; stats: Stats } | undefined> {
  const given = [join(folder, ARRIVING, name), join(folder, name)].find(existsSync);
  if (given === undefined) return undefined;
  const path = await realpath(given);
  if (!path.startsWith(join(await realpath(folder), sep))) {
    throw badBackup(`${given} is a link that leads out of the backup's folder.`);
  }
  const stats = await stat(path);
  if (!stats.isFile()) throw badBackup(`${given} is not a regular file.`);
  return { path, stats };
}
