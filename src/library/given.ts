import * as z from 'zod/mini';
import { required, usageError } from '../errors/rct-error.js';
import { quoteInput } from '../text/wording.js';
import { withoutCredentials } from '../topology/address.js';

export function whole(least: number, most = 2 ** 31 - 1): z.ZodMiniType<number> {
  const message = `it must be a whole number from ${least} to ${most}`;
  return z.int(message).check(z.gte(least, message), z.lte(most, message));
}

/** The options of everything that takes a while. */
export const watching = {
  signal: z.optional(z.instanceof(AbortSignal)),
  onEvent: z.optional(z.instanceof(Function)),
};

/** Checks what a caller gave, who may have no types. A misspelt field must not be ignored. */
export function parseGiven<T>(schema: z.ZodMiniType<T>, given: unknown, label: string): T {
  const result = schema.safeParse(given, { error: explain });
  if (result.success) return result.data;
  const issue = required(result.error.issues[0], 'an issue');
  const keys = issue.code === 'unrecognized_keys' ? issue.keys.slice(0, 1) : [];
  const field = withoutCredentials([label, ...issue.path, ...keys].join('.'));
  throw usageError(
    'bad-usage',
    `${quoteInput(field)} is not valid: ${issue.message}.`,
    "The package's docs/library.md lists every field.",
  );
}

function explain(issue: z.core.$ZodRawIssue): string {
  if (issue.code === 'unrecognized_keys') return 'there is no such field here';
  if (issue.input === undefined) return 'it is missing';
  if (issue.code === 'invalid_value') return `it must be ${issue.values.map(String).join(' or ')}`;
  if (issue.code === 'invalid_type') return `it must be of the type ${issue.expected}`;
  return 'it is empty or out of range';
}
