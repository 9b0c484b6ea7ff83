import { remedyList, type Remedies, type Remedy } from './remedy.js';
import { BARE, wordRemedies } from './spelling.js';

/** How far things got, which decides the exit code. */
export type ErrorKind = 'failed' | 'usage' | 'refused' | 'unreachable' | 'interrupted';

type Details = Record<string, unknown>;

/** An error that a user can act on: a stable code, the cause, and the next step. */
export class RctError extends Error {
  override name = 'RctError';
  /** The next steps, as text. */
  readonly remedy: string;
  /** The commands among them, each as an argument list. */
  readonly commands: readonly (readonly string[])[];
  /** @internal The same as values, for the ways in that know how their caller connects. */
  readonly remedies: readonly Remedy[];

  constructor(
    readonly kind: ErrorKind,
    readonly code: string,
    message: string,
    remedy: Remedies,
    /** Further top-level fields of the `--json` document. */
    readonly details: Record<string, unknown> = {},
  ) {
    super(message);
    this.remedies = remedyList(remedy);
    ({ remedy: this.remedy, commands: this.commands } = wordRemedies(remedy, BARE));
  }
}

/** The work began and did not finish. */
export function failure(
  code: string,
  message: string,
  remedy: Remedies,
  details?: Details,
): RctError {
  return new RctError('failed', code, message, remedy, details);
}

/** A flag, an argument or an input file is wrong. */
export function usageError(code: string, message: string, remedy: Remedies): RctError {
  return new RctError('usage', code, message, remedy);
}

/** The request is understood but not safe or not possible, and nothing was changed. */
export function refusal(
  code: string,
  message: string,
  remedy: Remedies,
  details?: Details,
): RctError {
  return new RctError('refused', code, message, remedy, details);
}

/** The same error, as a caller who knows more would put it. */
export function amended(
  error: RctError,
  changes: Partial<Pick<RctError, 'kind' | 'code' | 'message' | 'details'> & { remedy: Remedies }>,
): RctError {
  const {
    kind = error.kind,
    code = error.code,
    message = error.message,
    remedy = error.remedies,
    details = error.details,
  } = changes;
  return new RctError(kind, code, message, remedy, details);
}

/** Nothing has changed yet, so what would be a failure later is a refusal now. */
export function throwAsRefusal(error: unknown): never {
  throw error instanceof RctError && error.kind === 'failed'
    ? amended(error, { kind: 'refused' })
    : error;
}

/** Once the work has begun, an error is a failure, whatever it would have been before. */
export function kindOnceBegun({ kind }: RctError): ErrorKind {
  return kind === 'interrupted' ? kind : 'failed';
}

/** A message without its full stop, to stand inside another sentence. */
export function clauseOf({ message }: Error): string {
  return message.replace(/\.$/, '');
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** An error of the operating system, as opposed to one that rct's own code has thrown. */
export function isSystemError(error: unknown): error is NodeJS.ErrnoException {
  return error instanceof Error && 'syscall' in error;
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
