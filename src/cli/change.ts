import { changeCluster, type Change, type ChangeResult } from '../operations/change.js';
import { connectionFlags, type ConnectionFlags } from './connection-flags.js';
import { gateFlags, gateFor, type GateFlags } from './gate.js';
import { engineFlags, moveOptionsOf, type EngineFlags } from './move-flags.js';
import { print } from './output.js';
import { renderChange } from './render/change.js';
import { withSession, type Seeds } from './session.js';
import { verifyFlags, type VerifyFlags } from './verify-flags.js';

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
  const result = await withSession(address, flags, (session, reporter) => {
    const [gate, moving] = [gateFor(flags, reporter), moveOptionsOf(flags)];
    return changeCluster({ ...session, gate, moving }, change);
  });
  if (!flags.json) print(renderChange(result));
  return result;
}
