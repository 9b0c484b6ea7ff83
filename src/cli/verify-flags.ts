import * as Flags from '@oclif/core/flags';
import type { VerifyMode } from '../verify/watch.js';

const helpGroup = 'VERIFYING';

/** The flags of every command that may move slots or fail over. */
export const verifyFlags = {
  verify: Flags.boolean({
    helpGroup,
    summary: 'Read as a client during the change, and check that moved keys arrive',
  }),
  canary: Flags.boolean({
    helpGroup,
    summary: 'Like --verify, but also write temporary test keys',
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
