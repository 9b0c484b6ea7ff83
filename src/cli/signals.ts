import { constants } from 'node:os';
import { run, SAME_CLUSTER } from '../errors/remedy.js';
import { printAside } from './output.js';
import { worded } from './spelling.js';

const stopping = new AbortController();
// npm passes on a signal that the terminal has already sent to the whole process group.
const SAME_PRESS_MS = 250;
let received: { signal: 'SIGINT' | 'SIGTERM'; at: number } | undefined;
let listening = false;

/** Fires at the first SIGINT or SIGTERM. A second one ends the process at once. */
export function stopSignal(): AbortSignal {
  if (!listening) {
    listening = true;
    for (const signal of ['SIGINT', 'SIGTERM'] as const) process.on(signal, () => onSignal(signal));
  }
  return stopping.signal;
}

/** 130 or 143. */
export function interruptedExitCode(): number {
  return 128 + constants.signals[received?.signal ?? 'SIGINT'];
}

function onSignal(signal: 'SIGINT' | 'SIGTERM'): void {
  if (!received) {
    received = { signal, at: performance.now() };
    stopping.abort();
  } else if (performance.now() - received.at > SAME_PRESS_MS) {
    const check = run(
      'Stopped at once. If rct was changing the cluster, run',
      'check',
      SAME_CLUSTER,
    );
    printAside(worded(check).remedy);
    process.exit(interruptedExitCode());
  }
}
