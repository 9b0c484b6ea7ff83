import { createInterface } from 'node:readline';
import { execa } from 'execa';
import { onCleanup } from '../test/support/cleanup.js';

const HANG_MS = 120_000;
const LAST_STAGE = /^Wait until every node agrees/;
// Preflight tries each command with arguments that change nothing.
const FIRST_STAGE = /\.\.\.$/;

export type Outcome = Awaited<RctRun['done']>;

/** One run of the built CLI. */
export class RctRun {
  readonly done;
  isRunning = true;
  private readonly child;

  constructor(
    cli: string,
    readonly args: string[],
    cwd: string,
  ) {
    this.child = execa(process.execPath, [cli, ...args], {
      cwd,
      all: true,
      reject: false,
      stdin: 'ignore',
      timeout: HANG_MS,
      killSignal: 'SIGKILL',
    });
    this.done = this.child.then(({ exitCode, signal, timedOut, all, stdout }) => {
      this.isRunning = false;
      return {
        exit: timedOut ? 'hung' : (exitCode ?? signal),
        output: all,
        json: documentIn(stdout),
      };
    });
    onCleanup(() => (this.signal('SIGKILL'), this.done));
  }

  signal(signal: NodeJS.Signals) {
    this.child.kill(signal);
  }

  /**
   * Suspends rct at the nth command that matches, or else at its last stage, so that a fault lands
   * inside the operation however busy the machine is. Gives that line, or nothing if rct ended.
   */
  suspendAt(landmark: RegExp, nth: number) {
    let [begun, seen] = [false, 0];
    return new Promise<string | undefined>((resolve) => {
      const onLine = (line: string) => {
        begun ||= FIRST_STAGE.test(line) && !/^\S+:\d+ /.test(line);
        if (!(begun && landmark.test(line) && ++seen === nth) && !LAST_STAGE.test(line)) return;
        lines.off('line', onLine);
        this.signal('SIGSTOP');
        resolve(line);
      };
      const lines = createInterface(this.child.stderr).on('line', onLine);
      void this.done.then(() => resolve(undefined));
    });
  }
}

interface Document {
  movedSlots?: number;
  movedKeys?: number;
  error?: { code: string; message: string };
}

function documentIn(stdout: string): Document {
  try {
    return JSON.parse(stdout);
  } catch {
    return {};
  }
}
