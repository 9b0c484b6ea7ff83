import * as Flags from '@oclif/core/flags';
import type { VerifyMode } from '../operations/verify/watch.js';

const helpGroup = 'VERIFYING';

/** The flags of every command that may move slots or fail over. */
export const verifyFlags = {
  verify: Flags.boolean({
    helpGroup,
    summary: 'Probe as a client throughout, and account for moved keys',
  }),
  canary: Flags.boolean({
    helpGroup,
    summary: 'Verify with writes too, to expiring keys of its own',
  }),
};

export interface VerifyFlags {
  readonly verify?: boolean;
  readonly canary?: boolean;
}

export function verifyModeOf({ verify, canary }: VerifyFlags): VerifyMode | undefined {
  if (canary) return 'canary';
  return verify ? 'reads' : undefined;
}
