import { ConnectionError, isTransient, ReplyError } from '../connection/node-errors.js';
import { clauseOf } from '../errors/rct-error.js';

/** The cluster is not as a move assumed. The move reads both sides again and goes on. */
export class Setback extends Error {}

// Every other refusal comes from a failover, a restart, a pause or a slow replica, and passes.
const LASTING =
  /NOPERM|WRONGPASS|NOAUTH|invalid password|\bOOM\b|payload version|Bad data format|unknown (sub)?command|DB index/i;

/** The reason to try again after this error, or undefined if trying again cannot help. */
export function setbackIn(error: unknown): string | undefined {
  const passes =
    error instanceof Setback ||
    (error instanceof ReplyError && !LASTING.test(error.reply)) ||
    (error instanceof ConnectionError && (error.trouble === 'replaced' || isTransient(error)));
  return passes ? clauseOf(error) : undefined;
}
