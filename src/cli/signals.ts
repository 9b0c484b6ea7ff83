import { constants } from 'node:os';
import { printAside } from './output.js';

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
    printAside('Stopped at once. If rct was changing the cluster, run rct check.');
    process.exit(interruptedExitCode());
  }
}
