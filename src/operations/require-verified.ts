import { failure } from '../errors/rct-error.js';
import { run, SAME_CLUSTER } from '../errors/remedy.js';
import { count } from '../text/wording.js';
import type { ChangeResult } from './change.js';

const SHOWN_PROBLEMS = 3;

/** Throws with the problems that `--verify` has found, if any. */
export function requireVerified(result: ChangeResult): void {
  if (result.verification?.ok !== false) return;
  const { problems } = result.verification;
  const shown = problems.slice(0, SHOWN_PROBLEMS).map(({ message }) => message);
  const rest = problems.length - shown.length;
  if (rest > 0) shown.push(`--json lists ${count(rest, 'more problem')}.`);
  const isLoss = problems.some(({ code }) => code === 'keys-lost' || code === 'canary-lost');
  throw failure(
    'verification-failed',
    `The operation finished, but its verification failed. ${shown.join(' ')}`,
    run(
      `${isLoss ? 'Running it again brings no key back. ' : ''}Look for a crash, a failover or eviction in the logs of these slots' shards, and check the cluster`,
      'check',
      SAME_CLUSTER,
    ),
    { ...result },
  );
}
