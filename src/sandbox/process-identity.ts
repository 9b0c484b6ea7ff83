import { existsSync, readFileSync } from 'node:fs';
import { execaSync } from 'execa';
import { Pending, waitFor } from '../connection/wait.js';
import { failure, systemCodeOf } from '../errors/rct-error.js';

/** A process ID is used again, sooner or later. With the time of its start it names one process. */
export interface ProcessIdentity {
  readonly pid: number;
  readonly started: string;
}

const EXIT_TIMEOUT_MS = 30_000;

/** Undefined once the process has ended, whether or not its parent has collected it. */
export function identify(pid: number): ProcessIdentity | undefined {
  const started = existsSync('/proc/self/stat') ? startFromProc(pid) : startFromPs(pid);
  return started === undefined ? undefined : { pid, started };
}

export function isRunning({ pid, started }: ProcessIdentity): boolean {
  return identify(pid)?.started === started;
}

/** Kills exactly this process, even a frozen one, and waits for its end. False if it had ended. */
export async function endProcess(identity: ProcessIdentity): Promise<boolean> {
  if (!isRunning(identity)) return false;
  try {
    process.kill(identity.pid, 'SIGKILL');
  } catch (error) {
    if (systemCodeOf(error) === 'ESRCH') return false;
    throw failure(
      'cannot-stop',
      `Cannot end process ${identity.pid}: it belongs to another user.`,
      'Run this command as the user who started the sandbox.',
    );
  }
  const remedy = 'Run this command again.';
  return waitFor(`process ${identity.pid} to end`, { timeoutMs: EXIT_TIMEOUT_MS }, () =>
    Promise.resolve(!isRunning(identity) || new Pending('it still runs', { remedy })),
  );
}

export function processGroupOf(pid: number): string | undefined {
  if (existsSync('/proc/self/stat')) return statFields(pid)[2];
  return execaSync('ps', ['-o', 'pgid=', '-p', String(pid)], { reject: false }).stdout.trim();
}

// The fields follow the program's name, which is in brackets and may hold anything.
function statFields(pid: number): string[] {
  const stat = readOrEmpty(`/proc/${pid}/stat`);
  return stat.slice(stat.lastIndexOf(')') + 2).split(' ');
}

function startFromProc(pid: number): string | undefined {
  const fields = statFields(pid);
  const [state, threads, ticksSinceBoot] = [fields[0], fields[17], fields[19]];
  // A process holds its ports until its last thread has gone.
  if (ticksSinceBoot === undefined || (state === 'Z' && Number(threads) <= 1)) return undefined;
  return `${readOrEmpty('/proc/sys/kernel/random/boot_id').trim()}/${ticksSinceBoot}`;
}

/** For systems with no /proc, such as macOS. */
export function startFromPs(pid: number): string | undefined {
  const { stdout } = execaSync('ps', ['-o', 'stat=', '-o', 'lstart=', '-p', String(pid)], {
    env: { LC_ALL: 'C', TZ: 'UTC' },
    reject: false,
  });
  const [state = '', ...time] = stdout.trim().split(/\s+/);
  return time.length === 0 || state.startsWith('Z') ? undefined : time.join(' ');
}

function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}
