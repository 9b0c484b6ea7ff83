import { commandName } from '../connection/command-text.js';
import { isTransient, ReplyError, type ConnectionError } from '../connection/node-errors.js';
import { failure, RctError } from '../errors/rct-error.js';
import { run, SAME_CLUSTER } from '../errors/remedy.js';
import { formatDuration } from '../text/wording.js';
import type { Request } from './request.js';
import type { Redirect } from './slot-map.js';

// A script can fail with any words after it has written. So it goes again only for the server's
// own words, and never for a redirect that is about another slot or points back at its sender.
function isScript({ command, repeatable }: Request): boolean {
  return !repeatable && /^(EVAL|FCALL)/i.test(command[0]);
}

export function mayFollow(request: Request, redirect: Redirect, toSender: boolean): boolean {
  return !isScript(request) || (redirect.slot === request.slot && !toSender);
}

/** Whether the trouble may be over by the next try. */
export function mayPass(request: Request, error: RctError): boolean {
  if (!(error instanceof ReplyError)) return isTransient(error);
  if (isScript(request)) return error.cameBeforeScript;
  return error.prefix === 'READONLY' || isTransient(error);
}

function nameOf({ command, queued }: Request): string {
  return queued ? 'the transaction' : commandName(command);
}

export function outcomeUnknown(request: Request, { node, detail }: ConnectionError): RctError {
  return failure(
    'outcome-unknown',
    `${node} ${detail} after ${nameOf(request)} was sent, so it may or may not have run. It was not sent again.`,
    'Before you repeat the command, read its keys to see whether it ran.',
  );
}

export function gaveUp(request: Request, cause: RctError, retryMs: number): RctError {
  return new RctError(
    cause.kind,
    cause instanceof ReplyError ? 'timeout' : cause.code,
    `Gave up on ${nameOf(request)} after ${formatDuration(retryMs)}: ${cause.message}`,
    run('It changed nothing. To see what is wrong', 'check', SAME_CLUSTER),
  );
}
