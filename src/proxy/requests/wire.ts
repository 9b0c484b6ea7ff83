import type { Link } from '../nodes/link.js';
import { strings } from '../resp/frames.js';
import { Arrival, type Request } from './request.js';

const [ASKING, MULTI, EXEC] = [strings(['ASKING']), strings(['MULTI']), strings(['EXEC'])];

interface Try {
  readonly isAsking: boolean;
  readonly mayUseMulti: boolean;
  /** How long a blocking command has waited in its earlier tries. */
  readonly blockedMs: number;
}

/** Writes a request with the commands that must surround it, and notes which replies are theirs. */
export function writeWithExtras(
  request: Request,
  link: Link,
  { isAsking, mayUseMulti, blockedMs }: Try,
): void {
  const { scripts = [], queued, isScript, afterBlocking } = request.traits;
  let ignored = Number(isAsking);
  for (const script of scripts) {
    if (link.scripts.has(script)) continue;
    link.scripts.add(script);
    link.write(script.load);
    ignored++;
  }
  const isWrapped = isScript && mayUseMulti && !request.isOnOtherWay;
  if (isAsking) link.write(ASKING);
  if (isWrapped) link.write(MULTI);
  if (afterBlocking && request.trouble) link.write(afterBlocking(blockedMs));
  else link.write(request.buffer, request.start, request.end);
  if (isWrapped) link.write(EXEC);
  const innerCount = isWrapped ? 2 : (queued ?? -1) + 1;
  if (ignored + innerCount > 0) request.arrival = new Arrival(ignored, innerCount);
}
