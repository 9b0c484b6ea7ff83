import { spawn, type ChildProcess } from 'node:child_process';
import { processGroupOf } from './process-identity.js';

export const RELAYED_SIGNALS = [
  'SIGINT',
  'SIGTERM',
  'SIGHUP',
  'SIGQUIT',
  'SIGUSR1',
  'SIGUSR2',
] as const;

// npm passes on a signal that the terminal has already sent to the whole process group.
const SAME_PRESS_MS = 250;
const WITNESS_TIMEOUT_MS = 2000;

export interface SignalRelay {
  /** Tells of a signal that this process has received. */
  pass(signal: NodeJS.Signals): void;
  close(): void;
}

/**
 * Lets each signal reach a child once. The child shares this process's group, so that it can use
 * the terminal. A signal to the group, such as Ctrl-C, has therefore reached it already, and only a
 * signal to this process alone must be passed on. Node does not say which of the two a signal was.
 * So an idle shell in the same group acts as a witness: a signal to the group ends it.
 */
export function relaySignals(child: ChildProcess): SignalRelay {
  let witness = startWitness();
  let [turn, isClosed] = [Promise.resolve(), false];
  const lastToGroup = new Map<NodeJS.Signals, number>();
  const relay = async (signal: NodeJS.Signals, at: number): Promise<void> => {
    if (at - (lastToGroup.get(signal) ?? -Infinity) < SAME_PRESS_MS) return;
    const wasToGroup = !(await witness.isAlive());
    if (isClosed) return;
    if (wasToGroup) {
      witness = startWitness();
      lastToGroup.set(signal, performance.now());
      // Some programs, such as timeout, leave the group.
      if (processGroupOf(child.pid ?? 0) === processGroupOf(process.pid)) return;
    }
    child.kill(signal);
  };
  return {
    pass(signal) {
      const at = performance.now();
      turn = turn.then(() => relay(signal, at));
    },
    close() {
      isClosed = true;
      witness.end();
    },
  };
}

function startWitness(): { isAlive(): Promise<boolean>; end(): void } {
  // Without the trap, SIGQUIT could leave a core file.
  const script = 'trap exit QUIT; while read -r line; do echo; done';
  const shell = spawn('/bin/sh', ['-c', script, 'rct-witness'], {
    stdio: ['pipe', 'pipe', 'ignore'],
  });
  for (const emitter of [shell, shell.stdin]) emitter.on('error', () => undefined);
  const ended = new Promise<boolean>((resolve) => shell.once('exit', () => resolve(false)));
  return {
    isAlive() {
      const answered = new Promise<boolean>((resolve) => {
        shell.stdout.once('data', () => resolve(true));
        // In doubt, the signal is passed on.
        setTimeout(resolve, WITNESS_TIMEOUT_MS, true).unref();
      });
      shell.stdin.write('\n');
      return Promise.race([ended, answered]);
    },
    end: () => void shell.kill('SIGKILL'),
  };
}
