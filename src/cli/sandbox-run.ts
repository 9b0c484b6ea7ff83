import { spawn } from 'node:child_process';
import { constants } from 'node:os';
import { RctError, systemCodeOf, usageError } from '../errors/rct-error.js';
import { describeFileError } from '../files/text-file.js';
import { createLocalCluster } from '../operations/create-local.js';
import { RELAYED_SIGNALS, relaySignals, type SignalRelay } from '../sandbox/signal-relay.js';
import { startTemporarySandbox, type TemporarySandbox } from '../sandbox/temporary.js';
import type { SandboxRequest } from '../sandbox/up.js';
import { quoteInput } from '../text/wording.js';
import { reportFailure } from './failure.js';
import { withSandboxSession } from './sandbox.js';

// These are the codes that a shell gives.
const [CANNOT_RUN, NOT_FOUND] = [126, 127];
const exitCodeAfter = (signal: NodeJS.Signals): number => 128 + constants.signals[signal];

/** Runs a program with a sandbox of its own, and gives the exit code to pass on. */
export async function runInSandbox(
  request: SandboxRequest & { readonly dir?: string },
  program: string,
  args: readonly string[],
): Promise<number> {
  // A signal stops the start, then goes to the program, and never cuts the clean-up short.
  const stopping = new AbortController();
  let relay: SignalRelay | undefined;
  for (const signal of RELAYED_SIGNALS) {
    process.on(signal, () => (relay ? relay.pass(signal) : stopping.abort(signal)));
  }
  const stoppedCode = (): number => exitCodeAfter(stopping.signal.reason as NodeJS.Signals);

  let sandbox: TemporarySandbox | undefined;
  try {
    await withSandboxSession(async (session) => {
      sandbox = await startTemporarySandbox(request, session, createLocalCluster);
    }, stopping.signal);
    if (!sandbox || stopping.signal.aborted) return stoppedCode();
    const child = spawn(program, args, { stdio: 'inherit', env: environmentOf(sandbox) });
    const ended = new Promise<number>((resolve) => {
      child.once('exit', (code, signal) => resolve(signal ? exitCodeAfter(signal) : (code ?? 1)));
      child.on('error', (error) => child.pid ?? resolve(reportCannotRun(program, error)));
    });
    if (child.pid !== undefined) sandbox.warden.watch(child.pid, ended);
    relay = relaySignals(child);
    return await ended;
  } catch (error) {
    // spawn throws some errors, such as ENOTDIR, and emits others.
    if (sandbox && systemCodeOf(error)) return reportCannotRun(program, error);
    if (!(error instanceof RctError) || !stopping.signal.aborted) throw error;
    reportFailure(error, false);
    return stoppedCode();
  } finally {
    relay?.close();
    await sandbox?.stop();
  }
}

function environmentOf({ address, dir, spares }: TemporarySandbox): NodeJS.ProcessEnv {
  return {
    ...process.env,
    // These belong to the cluster that RCT_CLUSTER named before, and the sandbox would reject them.
    RCT_USER: undefined,
    RCT_PASSWORD: undefined,
    REDISCLI_AUTH: undefined,
    RCT_CLUSTER: address,
    RCT_SANDBOX_DIR: dir,
    RCT_SANDBOX_SPARES: spares.join(' '),
  };
}

function reportCannotRun(program: string, error: unknown): number {
  const isMissing = systemCodeOf(error) === 'ENOENT';
  const cause = isMissing ? 'there is no such program' : describeFileError(error);
  const remedy =
    "Give a program and its arguments as separate words. For a line of shell, write: sh -c 'LINE'";
  reportFailure(
    usageError('cannot-run', `Cannot run ${quoteInput(program)}: ${cause}.`, remedy),
    false,
  );
  return isMissing ? NOT_FOUND : CANNOT_RUN;
}
