import { CONFLICT_RULES, type Transfer } from '../operations/transfer/job.js';
import {
  transfer,
  type TransferGate,
  type TransferResult,
} from '../operations/transfer/transfer.js';
import { connectionFlags, type ConnectionFlags } from './connection-flags.js';
import { requireConsent } from './consent.js';
import { valueFlag } from './flags.js';
import { gateFlags, type GateFlags } from './gate.js';
import { print, printAside } from './output.js';
import { canAsk } from './prompts.js';
import { renderTransfer, renderTransferPlan } from './render/transfer.js';
import type { Reporter } from './reporter.js';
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
    summary: 'For a key that exists with another value (default: fail)',
  }),
  yes: gateFlags.yes,
  'dry-run': gateFlags['dry-run'],
  ...connectionFlags,
};

/** Takes a transfer through the gate, and prints its result unless the output is JSON. */
export async function runTransfer(
  address: Seeds,
  flags: ConnectionFlags & GateFlags,
  job: Transfer,
): Promise<TransferResult> {
  const result = await withSession(address, flags, (session, reporter) =>
    transfer(session, job, transferGate(flags, reporter)),
  );
  if (!flags.json) print(renderTransfer(result));
  return result;
}

function transferGate(flags: GateFlags, reporter: Reporter): TransferGate {
  const { yes = false, 'dry-run': dryRun = false, json = false } = flags;
  return {
    mayOpen: !dryRun && (yes || canAsk()),
    async pass(plan) {
      await reporter.finish(true);
      if (!json) print(renderTransferPlan(plan));
      if (dryRun) return false;
      if (json && !yes && canAsk()) printAside(renderTransferPlan(plan));
      await requireConsent('Go ahead?', yes, { plan });
      return true;
    },
  };
}
