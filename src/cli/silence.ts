import type { Session } from '../cluster/session.js';
import type { ConnectionOptions } from '../connection/options.js';
import { listOf } from '../text/wording.js';

const GATHERING_MS = 50;

/** Names the nodes that keep a command waiting, each of them once, and several in one line. */
export function silenceWatch(emit: Session['emit']): ConnectionOptions['onSilent'] {
  const named = new Set<string>();
  const gathered: string[] = [];
  const tell = (): void => {
    emit({ type: 'silence', message: `Waiting for ${listOf(gathered.splice(0))} to answer.` });
  };
  return (node) => {
    if (named.has(node)) return;
    named.add(node);
    if (gathered.push(node) === 1) setTimeout(tell, GATHERING_MS).unref();
  };
}
