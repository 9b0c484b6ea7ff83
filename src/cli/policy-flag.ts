import * as Flags from '@oclif/core/flags';
import type { HashingPolicy } from '../formats/hashing-policy.js';

export const policyFlag = {
  policy: Flags.string({
    helpValue: 'FILE',
    summary: 'A custom hashing policy of Redis Enterprise',
  }),
};

/** The engine for regular expressions loads only when there is a policy. */
export async function policyOf(path: string | undefined): Promise<HashingPolicy | undefined> {
  if (path === undefined) return undefined;
  return (await import('../formats/hashing-policy.js')).readPolicy(path);
}
