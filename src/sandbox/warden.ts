import { spawn } from 'node:child_process';
import { Socket } from 'node:net';

// Each line of input lists the processes that run now. The input closes when this process ends.
const SCRIPT = `
while read -r line; do pids=$line; done
[ -z "$pids" ] || kill -9 $pids
folder=$1; shift
command -p rm -rf -- "$@" || { command -p sleep 1; command -p rm -rf -- "$@"; }
command -p rmdir -- "$folder"`;

/** A shell that cleans up when this process ends without doing so, as after SIGKILL. */
export interface Warden {
  /** The process is forgotten when it ends, because its ID may then be given to another. */
  watch(pid: number, ended: Promise<unknown>): void;
  /** Ends the warden, once the caller has cleaned up by itself. */
  dismiss(): void;
}

/** The warden removes the paths, and then the folder if it is empty. */
export function startWarden(folder: string, paths: readonly string[] = [folder]): Warden {
  // In a session of its own, no signal to this process's group reaches it.
  const shell = spawn('/bin/sh', ['-c', SCRIPT, 'rct-warden', folder, ...paths], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  // Without a warden, the usual clean-up still works.
  for (const emitter of [shell, shell.stdin]) emitter.on('error', () => undefined);
  shell.unref();
  if (shell.stdin instanceof Socket) shell.stdin.unref();
  const pids = new Set<number>();
  const tell = (): void => void shell.stdin.write(`${[...pids].join(' ')}\n`);
  return {
    watch(pid, ended) {
      pids.add(pid);
      tell();
      void ended.then(() => {
        pids.delete(pid);
        tell();
      });
    },
    dismiss: () => void shell.kill('SIGKILL'),
  };
}
