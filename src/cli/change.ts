import { failure, RctError } from '../errors/rct-error.js';
import { count } from '../errors/wording.js';
import { changeCluster, type Change, type ChangeResult } from '../operations/change.js';
import { connectionFlags, type ConnectionFlags } from './connection-flags.js';
import { gateFlags, gateFor, type GateFlags } from './gate.js';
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
  const result = await withSession(address, flags, (session, reporter) => {
    const [gate, moving] = [gateFor(flags, reporter), moveOptionsOf(flags)];
    return changeCluster({ ...session, gate, moving, verifying: verifyModeOf(flags) }, change);
  });
  if (!flags.json) print(renderChange(result));
  if (result.verification?.ok === false) throw verificationFailure(result);
  return result;
}

function verificationFailure(result: ChangeResult): RctError {
  const problems = result.verification?.problems ?? [];
  const shown = problems.slice(0, SHOWN_PROBLEMS).map(({ message }) => message);
  const rest = problems.length - shown.length;
  if (rest > 0) shown.push(`--json lists ${count(rest, 'more problem')}.`);
  const isLoss = problems.some(({ code }) => code === 'keys-lost' || code === 'canary-lost');
  return failure(
    'verification-failed',
    `The operation finished, but its verification failed. ${shown.join(' ')}`,
    `${isLoss ? 'Running it again brings no key back. ' : ''}Look for a crash, a failover or eviction in the logs of these slots' shards, and run rct check.`,
    { ...result },
  );
}
