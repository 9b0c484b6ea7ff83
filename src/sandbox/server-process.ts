import { closeSync, existsSync, openSync } from 'node:fs';
import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { Pending, waitFor } from '../connection/wait.js';
import { RctError } from '../errors/rct-error.js';
import { printable } from '../text/wording.js';
import type { Address } from '../topology/address.js';
import { freePort } from './ports.js';

/** Lines of a server's configuration file. A list repeats the directive; undefined drops it. */
export type ServerConfig = Readonly<Record<string, string | number | string[] | undefined>>;

export interface ServerSpec {
  readonly program: string;
  /** A folder for this server alone. */
  readonly dir: string;
  readonly host: string;
  /** Laid over the defaults. As a function, it can use the port that was chosen. */
  readonly config?: ServerConfig | ((address: Address) => ServerConfig);
  /** A configuration file that is there stays, with what CONFIG REWRITE has saved in it. */
  readonly keepsConfig?: boolean;
  /** The server outlives this process. Otherwise it ends with it. */
  readonly detached?: boolean;
  /** How long it may take to start, or to load its data without progress. */
  readonly timeoutMs?: number;
  /** Gives up the start, and ends the server. */
  readonly signal?: AbortSignal;
  /** Hears of the process as soon as it exists, before it is ready. */
  readonly onSpawn?: (pid: number, address: Address, ended: Promise<unknown>) => void;
}

export interface ServerProcess {
  readonly spec: ServerSpec;
  readonly address: Address;
  readonly pid: number;
  /** Resolves when the process has ended. */
  readonly ended: Promise<unknown>;
}

class PortTaken extends RctError {}

const START_TIMEOUT_MS = 30_000;
const PORT_ATTEMPTS = 5;

/** Starts a server on a free port, and returns when it accepts connections. */
export async function startServer(spec: ServerSpec): Promise<ServerProcess> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await startServerAt(spec, await freePort(spec.host));
    } catch (error) {
      // Another process can take the port between our look and the server's bind.
      if (!(error instanceof PortTaken) || attempt === PORT_ATTEMPTS) throw error;
      await rm(join(spec.dir, 'nodes.conf'), { force: true });
    }
  }
}

/** Starts a server on a given port. In a folder that was used before, it is the same node again. */
export async function startServerAt(spec: ServerSpec, port: number): Promise<ServerProcess> {
  const { program, dir, host, detached = false, timeoutMs = START_TIMEOUT_MS } = spec;
  const address = { host, port };
  const [configFile, logFile] = [join(dir, 'server.conf'), join(dir, 'server.log')];
  await mkdir(dir, { recursive: true });
  if (!spec.keepsConfig || !existsSync(configFile)) {
    await writeFile(configFile, configText(spec, address), { mode: 0o600 });
  }
  const earlierLog = await textOf(logFile);

  // Errors in the configuration come on stderr, before the log is open. It is a file and not a
  // pipe, so that the server can outlive this process.
  const errorFile = join(dir, 'server.err');
  const stderr = openSync(errorFile, 'w');
  const child = execa(program, [configFile], {
    cwd: dir,
    detached,
    reject: false,
    killSignal: 'SIGKILL',
    stdin: 'ignore',
    stdout: 'ignore',
    // execa passes any descriptor on, though its types list only the lowest.
    stderr: stderr as 2,
  });
  closeSync(stderr);
  let exit: string | undefined;
  const ended = child.then((result) => (exit = result.originalMessage ?? ''));
  try {
    if (child.pid !== undefined) spec.onSpawn?.(child.pid, address, ended);
    await waitFor(`${program} to start`, { timeoutMs, signal: spec.signal }, async () => {
      const exited = exit;
      const log = (await textOf(logFile)).slice(earlierLog.length);
      if (exited !== undefined) {
        throw startFailure(spec, [log, await textOf(errorFile), exited].join('\n'), logFile);
      }
      return /ready to accept connections/i.test(log) || new Pending('it is not ready');
    });
  } catch (error) {
    child.kill('SIGKILL');
    throw error;
  }
  if (detached) child.unref();
  return { spec, address, pid: child.pid ?? 0, ended };
}

function textOf(path: string): Promise<string> {
  return readFile(path, 'utf8').catch(() => '');
}

function configText({ config = {} }: ServerSpec, address: Address): string {
  const settings: ServerConfig = {
    bind: address.host,
    port: address.port,
    logfile: 'server.log',
    save: '""',
    'cluster-enabled': 'yes',
    // Peers would otherwise see every loopback connection come from 127.0.0.1.
    'cluster-announce-ip': address.host,
    'repl-diskless-sync-delay': 0,
    ...(typeof config === 'function' ? config(address) : config),
  };
  return Object.entries(settings)
    .flatMap(([name, value]) => [value ?? []].flat().map((each) => `${name} ${each}\n`))
    .join('');
}

function startFailure({ program }: ServerSpec, output: string, logFile: string): RctError {
  const lines = output.split('\n').filter((line) => line.trim() !== '');
  // A crash report names its cause at the start, and ends with general advice.
  const causes = lines.filter((line) =>
    /Guru Meditation|' is not true|crashed by signal/.test(line),
  );
  const lastWords = (causes.length > 0 ? causes : lines.slice(-3)).map((line) =>
    line.replace(/^\d+:\w .*? [#*] /, ''),
  );
  const Failure = output.includes('already in use') ? PortTaken : RctError;
  return new Failure(
    'failed',
    'server-failed',
    `${program} did not start: ${printable(lastWords.join(' ')) || 'it gave no reason'}`,
    `Check that it is a Redis or Valkey server that runs on this machine. Its log is ${logFile}`,
  );
}
