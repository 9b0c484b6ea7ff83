import {
  changeCluster,
  type Change,
  type ChangeResult,
  type ChangeSession,
} from '../operations/change.js';
import { requireVerified } from '../operations/require-verified.js';
import { connectionFlags, type ConnectionFlags } from './connection-flags.js';
import { gateFlags, planGateFor, type GateFlags } from './gate.js';
import { engineFlags, moveOptionsOf, type EngineFlags } from './move-flags.js';
import { print } from './output.js';
import { renderChange, withLossesLast } from './render/change.js';
import { withSession, type Seeds } from './session.js';
import { verifyFlags, verifyModeOf, type VerifyFlags } from './verify-flags.js';

/** For a command that changes a cluster. */
export const changeFlags = { ...gateFlags, ...connectionFlags };

/** For a command that may fail over. */
export const failoverFlags = { ...verifyFlags, ...changeFlags };

/** For a command that may move slots. */
export const moveFlags = { ...failoverFlags, ...engineFlags };

export type ChangeFlags = ConnectionFlags & GateFlags & EngineFlags & VerifyFlags;

/** Takes a change through the gate, and prints its result unless the output is JSON. */
export async function runChange(
  address: Seeds,
  flags: ChangeFlags,
  change: Change,
): Promise<ChangeResult> {
  const result = await withChangeSession(address, flags, (session) =>
    changeCluster(session, change),
  );
  if (!flags.json) {
    const text = renderChange(result);
    print(result.status === 'done' ? withLossesLast(text, result.plan) : text);
  }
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
