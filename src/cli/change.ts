import { failure } from '../errors/rct-error.js';
import { count } from '../errors/wording.js';
import {
  changeCluster,
  type Change,
  type ChangeResult,
  type ChangeSession,
} from '../operations/change.js';
import { connectionFlags, type ConnectionFlags } from './connection-flags.js';
import { gateFlags, planGateFor, type GateFlags } from './gate.js';
import { engineFlags, moveOptionsOf, type EngineFlags } from './move-flags.js';
import { print } from './output.js';
import { renderChange } from './render/change.js';
import { withSession, type Seeds } from './session.js';
import { verifyFlags, verifyModeOf, type VerifyFlags } from './verify-flags.js';

/** For a command that changes a cluster. */
export const changeFlags = { ...gateFlags, ...connectionFlags };

/** For a command that may fail over. */
export const failoverFlags = { ...verifyFlags, ...changeFlags };

/** For a command that may move slots. */
export const moveFlags = { ...failoverFlags, ...engineFlags };

export type ChangeFlags = ConnectionFlags & GateFlags & EngineFlags & VerifyFlags;

const SHOWN_PROBLEMS = 3;

/** Takes a change through the gate, and prints its result unless the output is JSON. */
export async function runChange(
  address: Seeds,
  flags: ChangeFlags,
  change: Change,
): Promise<ChangeResult> {
  const result = await withChangeSession(address, flags, (session) =>
    changeCluster(session, change),
  );
  if (!flags.json) print(renderChange(result));
  requireVerified(result);
  return result;
}

export function withChangeSession<T>(
  address: Seeds,
  flags: ChangeFlags,
  work: (session: ChangeSession) => Promise<T>,
): Promise<T> {
  return withSession(address, flags, (session, reporter) =>
    work({
      ...session,
      gate: planGateFor(flags, reporter),
      moving: moveOptionsOf(flags),
      verifying: verifyModeOf(flags),
    }),
  );
}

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
    `${isLoss ? 'Running it again brings no key back. ' : ''}Look for a crash, a failover or eviction in the logs of these slots' shards, and run rct check.`,
    { ...result },
  );
}
