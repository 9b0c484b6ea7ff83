import { failure, messageOf, RctError, type ErrorKind } from '../errors/rct-error.js';
import { run, SAME_CLUSTER } from '../errors/remedy.js';
import { printable } from '../text/wording.js';
import { withoutCredentials } from '../topology/address.js';
import { errorColors, labelled, printAside, printJson, wrap } from './output.js';
import { worded } from './spelling.js';
import { interruptedExitCode } from './signals.js';

const EXIT_CODES = { failed: 1, usage: 2, refused: 3, unreachable: 4 } as const;

export function exitCodeOf(kind: ErrorKind): number {
  return kind === 'interrupted' ? interruptedExitCode() : EXIT_CODES[kind];
}

/** Prints an error with no stack trace, and gives the exit code for it. */
export function reportFailure(thrown: unknown, json: boolean): number {
  const { kind, code, message, remedies, details } = toRctError(thrown);
  const { remedy, commands } = worded(remedies);
  if (json) printJson({ error: { code, message, remedy, commands }, ...details });
  else {
    const label =
      kind === 'interrupted' ? 'Interrupted:' : kind === 'refused' ? 'Refused:' : 'Error:';
    printAside(labelled(label, printable(message), errorColors.red, process.stderr));
    printAside(`  ${wrap(remedy, 2, process.stderr)}`);
  }
  if (process.env.RCT_DEBUG && thrown instanceof Error) printAside(thrown.stack ?? '');
  return exitCodeOf(kind);
}

export function toRctError(thrown: unknown): RctError {
  if (thrown instanceof RctError) return thrown;
  if (thrown instanceof Error && thrown.cause instanceof RctError) return thrown.cause;
  return failure('internal-error', `Unexpected error: ${withoutCredentials(messageOf(thrown))}`, [
    'Please report this. To get a stack trace, set RCT_DEBUG=1.',
    run('See the state of the cluster', 'check', SAME_CLUSTER),
  ]);
}
