import { ConnectionError, isTransient, ReplyError } from '../connection/node-errors.js';
import type { ReplyCause } from '../connection/reply-causes.js';
import { Pending } from '../connection/wait.js';
import { clauseOf } from '../errors/rct-error.js';

/** The cluster is not as a move assumed. The move reads both sides again and goes on. */
export class Setback extends Error {
  constructor(
    reason: string,
    readonly extras: Pending['extras'] = {},
  ) {
    super(reason);
  }
}

// Every other refusal comes from a failover, a restart, a pause or a slow replica, and passes.
// A node that is sick is named by the next round's look at it.
const LASTING: readonly ReplyCause[] = [
  'denied',
  'key-denied',
  'denied-in-script',
  'no-password',
  'wrong-password',
  'foreign-payload',
  'bad-payload',
  'unknown-command',
  'unknown-or-misused-subcommand',
  'no-database',
];

/** What to wait for before trying again. Throws the error if trying again cannot help. */
export function pendingAfter(error: unknown): Pending {
  if (error instanceof Setback) return new Pending(error.message, error.extras);
  const passes =
    (error instanceof ReplyError && !LASTING.includes(error.why)) ||
    (error instanceof ConnectionError && (error.trouble === 'replaced' || isTransient(error)));
  if (!passes) throw error;
  return new Pending(clauseOf(error));
}
