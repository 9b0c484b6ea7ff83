import { asNumber } from '../connection/replies.js';
import type { Original } from '../keyspace/draft.js';
import { readValue } from '../keyspace/read-value.js';
import { bufferLimits } from '../topology/buffer-limits.js';
import type { ReachableNode } from '../topology/topology.js';

export const DEFAULT_STRING_BYTES = 512 * 1024 * 1024;

/** The longest values that every primary of a cluster takes. Infinity where that is not known. */
export interface ValueLimits {
  /** A string grows piece by piece, so no limit on a command holds it back. */
  readonly stringBytes: number;
  /** An element of a collection, or a payload, is one argument of a command. */
  readonly argumentBytes: number;
}

export function valueLimitsOf(primaries: readonly ReachableNode[]): ValueLimits {
  const limits = primaries.map(({ report }) => bufferLimits(report.settings));
  return {
    stringBytes: Math.min(...limits.map(({ stringBytes }) => stringBytes)),
    argumentBytes: Math.min(...limits.map(({ commandBytes }) => commandBytes)),
  };
}

/** Whether even a copy in pieces would be refused. It may read all of a collection. */
export async function isOverLimit(
  original: Omit<Original, 'fieldExpiry'>,
  limits: ValueLimits,
): Promise<boolean> {
  const { connection, key, type } = original;
  if (type === 'string') return asNumber(await connection.call('STRLEN', key)) > limits.stringBytes;
  for await (const piece of readValue(connection, key, type, { fieldExpiry: false })) {
    if (hasLonger(piece, limits.argumentBytes)) return true;
  }
  return false;
}

function hasLonger(part: unknown, bytes: number): boolean {
  if (Buffer.isBuffer(part)) return part.length > bytes;
  return part instanceof Object && Object.values(part).some((inner) => hasLonger(inner, bytes));
}
