import * as z from 'zod/mini';
import { usageError, type RctError } from '../errors/rct-error.js';
import { printable } from '../text/wording.js';
import { SLOT_COUNT } from '../topology/slots.js';
import { parseJson } from './json-document.js';

export const MANIFEST = 'manifest.json';
const FORMAT = 'rct-backup';
const VERSION = 1;

const amount = z.int().check(z.gte(0));
export const slotSchema = amount.check(z.lt(SLOT_COUNT));
const nodeSchema = z.object({ id: z.string(), address: z.string() });

const shardSchema = z.object({
  /** A bare name, so that it can lead nowhere but into the backup's own folder. */
  file: z.string().check(z.regex(/^\w[\w.:-]{0,254}$/)),
  bytes: amount,
  sha256: z.string().check(z.regex(/^[\da-f]{64}$/i)),
  /** Counted just before the snapshot, in all databases. */
  keys: amount,
  slots: z.array(z.tuple([slotSchema, slotSchema]).check(z.refine(([from, to]) => from <= to))),
  primary: nodeSchema,
  replicas: z.array(nodeSchema),
  /** The address of the node that gave the snapshot, and its server, as in `redis 7.0.15`. */
  takenFrom: z.string(),
  server: z.string(),
  /** Names only. A manifest may lack these three, and a reader may ignore them. */
  modules: z.optional(z.array(z.string())),
  searchIndexes: z.optional(z.array(z.string())),
  searchIndexesUnchecked: z.optional(z.boolean()),
});

const manifestSchema = z.object({
  format: z.literal(FORMAT),
  version: z.literal(VERSION),
  createdAt: z.string(),
  shards: z.array(shardSchema),
});

export type Manifest = z.infer<typeof manifestSchema>;
export type ManifestShard = z.infer<typeof shardSchema>;

export function manifestOf(shards: ManifestShard[], createdAt: Date): Manifest {
  return { format: FORMAT, version: VERSION, createdAt: createdAt.toISOString(), shards };
}

export function parseManifest(text: string, path: string): Manifest {
  const document = parseBackupJson(text, path);
  const header = z.object({ format: z.literal(FORMAT), version: z.int() }).safeParse(document);
  if (header.success && header.data.version > VERSION) {
    throw usageError(
      'unsupported-version',
      `${path} has version ${header.data.version}, and this rct reads version ${VERSION}.`,
      'Use the rct that made the backup, or a newer one.',
    );
  }
  return checkShape(manifestSchema, document, path);
}

export function parseBackupJson(text: string, path: string): unknown {
  return parseJson(text, (reason) => badBackup(`Cannot read ${path}: ${reason}.`));
}

export function checkShape<T>(schema: z.ZodMiniType<T>, document: unknown, path: string): T {
  const result = schema.safeParse(document);
  if (result.success) return result.data;
  const field = printable(result.error.issues[0]?.path.join('.') ?? '');
  if (field === '') throw badBackup(`${path} does not describe a backup.`);
  const problem = field.endsWith('.file')
    ? "must be the name of a file in the backup's own folder"
    : 'is missing or wrong';
  throw badBackup(`In ${path}, ${field} ${problem}.`);
}

export function badBackup(message: string): RctError {
  return usageError('bad-backup', message, 'Use an intact copy of the backup, or another one.');
}
