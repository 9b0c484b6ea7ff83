import { classifyReply } from '../../connection/reply-causes.js';
import { parseRedirect, type Redirect } from '../../routing/slot-map.js';
import type { Node } from '../nodes/nodes.js';
import { codeOf, error, isError, textOf } from '../resp/frames.js';
import type { Request } from './request.js';

/** Why a request has not run, and may be sent again. */
export type Refusal =
  | { readonly kind: 'redirect'; readonly redirect: Redirect }
  /** Some of its keys have moved, and the others have not. */
  | { readonly kind: 'half-moved' }
  | { readonly kind: 'node'; readonly detail: string }
  /** Nothing is wrong with the slot or the node, and the next try goes another way. */
  | { readonly kind: 'other-way' };

export const OTHER_WAY: Refusal = { kind: 'other-way' };

const NODE_CODES = ['CLUSTERDOWN', 'LOADING', 'BUSY', 'MASTERDOWN'];
const ABORTED = 'EXECABORT Transaction discarded because of: ';
// The head of EXEC's reply, when it has run one command.
const ONE_REPLY = '*1\r\n'.length;

export function abortedBy(cause: Buffer): Buffer {
  return error(ABORTED + textOf(cause));
}

export function refusalIn(reply: Buffer): Refusal | undefined {
  const code = codeOf(reply);
  if (code === 'MOVED' || code === 'ASK') {
    const redirect = parseRedirect(textOf(reply));
    return redirect && { kind: 'redirect', redirect };
  }
  if (code === 'TRYAGAIN') return { kind: 'half-moved' };
  const mayBeDemoted = code === 'READONLY' || code === 'UNBLOCKED';
  const isRefusal = mayBeDemoted
    ? classifyReply(textOf(reply)).why === 'demoted'
    : NODE_CODES.includes(code ?? '');
  return isRefusal ? { kind: 'node', detail: `said "${textOf(reply)}"` } : undefined;
}

/** The reply for the client, or a refusal. `inner` are the replies to MULTI and what it queued. */
export function verdictOn(request: Request, reply: Buffer, inner: Buffer[]): Buffer | Refusal {
  const [opened, ...queued] = inner;
  const { isScript } = request.traits;
  if (!opened) return (isScript ? refusalOfBareScript(request, reply) : refusalIn(reply)) ?? reply;
  if (isError(opened)) {
    if (isScript) return verdictOn(request, queued[0] ?? reply, []);
    const refusal = queued.every((one) => refusalIn(one)) ? refusalIn(opened) : undefined;
    return refusal ?? error(`ERR the commands ran one by one, as MULTI failed: ${textOf(opened)}`);
  }
  // A script can fail with any words after it has written. So it is sent inside MULTI, where its
  // own error is inside EXEC's list, and an error outside the list means that it has not run.
  if (!isError(reply)) return isScript ? reply.subarray(ONE_REPLY) : reply;
  const cause = queued.find(isError) ?? error(textOf(reply).replace(ABORTED, ''));
  const refusal = refusalIn(cause);
  if (refusal || !isScript) return refusal ?? abortedBy(cause);
  // A full server queues nothing, though it would run the script. EXEC may be denied as well.
  return codeOf(cause) === 'OOM' || !queued.some(isError) ? OTHER_WAY : cause;
}

function refusalOfBareScript({ slot }: Request, reply: Buffer): Refusal | undefined {
  const refusal = refusalIn(reply);
  if (refusal?.kind === 'redirect') return refusal.redirect.slot === slot ? refusal : undefined;
  return refusal && classifyReply(textOf(reply)).cameBeforeScript ? refusal : undefined;
}

const ONLY_ABSENCE = /^(?:(?:[*%~]\d+|[*$]-1|_|:0|:-[12]|\+none|\$0\r\n|\$1\r\n0)\r\n)+$/;

/** Whether a read would give this for a key that does not exist. */
export function mayMeanNoKey(reply: Buffer): boolean {
  return reply.length < 16_384 && ONLY_ABSENCE.test(reply.toString('latin1'));
}

export function describeRefusal(refusal: Refusal, from: Node | undefined): string {
  if (refusal.kind === 'node') return from ? `${from.name} ${refusal.detail}` : refusal.detail;
  if (refusal.kind === 'half-moved') return 'its keys are on both ends of a slot that is moving';
  return 'the nodes do not agree on which of them serves its slot';
}
