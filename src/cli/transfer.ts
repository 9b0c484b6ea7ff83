import { CONFLICT_RULES, type Transfer } from '../transfer/job.js';
import { transfer, type TransferResult } from '../transfer/transfer.js';
import { connectionFlags, type ConnectionFlags } from './connection-flags.js';
import { valueFlag } from './flags.js';
import { consentFlags, gateFor, type GateFlags } from './gate.js';
import { print } from './output.js';
import { renderTransfer, renderTransferPlan } from './render/transfer.js';
import { withSession, type Seeds } from './session.js';
import { textSchema } from './values.js';

const conflictRule = textSchema(
  (text) => CONFLICT_RULES.find((rule) => rule === text.toLowerCase()),
  'Give fail, skip or replace.',
);

/** For import and restore. */
export const transferFlags = {
  'on-conflict': valueFlag(conflictRule, {
    helpValue: CONFLICT_RULES.join('|'),
    summary: 'What to do if a key exists with another value (default: fail)',
  }),
  ...consentFlags,
  ...connectionFlags,
};

/** Takes a transfer through the gate, and prints its result unless the output is JSON. */
export async function runTransfer(
  address: Seeds,
  flags: ConnectionFlags & GateFlags,
  job: Transfer,
): Promise<TransferResult> {
  const result = await withSession(address, flags, (session, reporter) =>
    transfer(session, job, gateFor(flags, reporter, renderTransferPlan)),
  );
  if (!flags.json) print(renderTransfer(result));
  return result;
}
