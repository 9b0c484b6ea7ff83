/** How far things got, which decides the exit code. */
export type ErrorKind = 'failed' | 'usage' | 'refused' | 'unreachable' | 'interrupted';

/** An error that a user can act on: a stable code, the cause, and the next step. */
export class RctError extends Error {
  override name = 'RctError';

  constructor(
    readonly kind: ErrorKind,
    readonly code: string,
    message: string,
    readonly remedy: string,
    /** Further top-level fields of the `--json` document. */
    readonly details: Record<string, unknown> = {},
  ) {
    super(message);
  }
}

/** The work began and did not finish. */
export function failure(code: string, message: string, remedy: string): RctError {
  return new RctError('failed', code, message, remedy);
}

/** A flag, an argument or an input file is wrong. */
export function usageError(code: string, message: string, remedy: string): RctError {
  return new RctError('usage', code, message, remedy);
}

/** The request is understood but not safe or not possible, and nothing was changed. */
export function refusal(code: string, message: string, remedy: string): RctError {
  return new RctError('refused', code, message, remedy);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system error, such as ENOENT. */
export function systemCodeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error ? String(error.code) : undefined;
}

/** For a value that the code's own logic guarantees but its type does not. */
export function required<T>(value: T | undefined, what: string): T {
  if (value === undefined) throw new Error(`${what} is missing`);
  return value;
}
