import { usageError } from '../errors/rct-error.js';
import { formatBytes, printable } from '../text/wording.js';
import { readTextFile } from '../files/text-file.js';
import type { ClusterSpec } from '../planning/declared/spec.js';
import type { SavedPlan } from '../planning/saved/saved-plan.js';
import { MAX_CLUSTER_FILE_BYTES, parseClusterFile } from './cluster-file.js';
import { looksLikePlanFile, MAX_PLAN_FILE_BYTES, parsePlanFile } from './plan-file.js';

/** Reads a cluster file or a saved plan. Its content says which it is, whatever its name. */
export async function readApplyInput(
  path: string,
): Promise<{ spec: ClusterSpec } | { saved: SavedPlan }> {
  const text = await readTextFile(path, 'the file', MAX_PLAN_FILE_BYTES);
  if (text.trim() === '') {
    throw usageError(
      'bad-cluster-file',
      `${printable(path)} is empty.`,
      'Name a cluster file, as the export command prints one, or a saved plan.',
    );
  }
  if (looksLikePlanFile(text)) return { saved: parsePlanFile(text, path) };
  if (Buffer.byteLength(text) <= MAX_CLUSTER_FILE_BYTES)
    return { spec: parseClusterFile(text, path) };
  throw usageError(
    'file-too-large',
    `${printable(path)} is larger than the limit of ${formatBytes(MAX_CLUSTER_FILE_BYTES)} for a cluster file.`,
    'Check that this is the right file.',
  );
}
