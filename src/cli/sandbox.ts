import { resolve } from 'node:path';
import { DEFAULT_TIMEOUT_MS } from '../connection/options.js';
import type { SandboxSession } from '../operations/sandbox/up.js';
import { defaultSandboxFolder } from '../sandbox/folders.js';
import { valueFlag } from './flags.js';
import { chooseReporter, reporting } from './reporter.js';
import { stopSignal } from './signals.js';
import { textSchema } from './values.js';

// An empty value, as from an unset shell variable, would otherwise mean the current folder.
const folder = textSchema((text) => (text === '' ? undefined : resolve(text)), 'Name a folder.');

export const dirFlag = {
  dir: valueFlag(folder, {
    helpValue: 'DIR',
    summary: "The sandbox's folder (default: ~/.local/state/rct/sandbox)",
  }),
};

export function sandboxFolder(flags: { readonly dir?: string }): string {
  return flags.dir ?? defaultSandboxFolder();
}

/** Runs the work with progress on stderr, and with Ctrl-C as its signal. */
export async function withSandboxSession<T>(
  work: (session: SandboxSession) => Promise<T>,
): Promise<T> {
  const reporter = await chooseReporter();
  return reporting(reporter, () =>
    work({
      emit: reporter.emit,
      onWaiting: (reason) => reporter.emit({ type: 'waiting', reason }),
      signal: stopSignal(),
      timeoutMs: DEFAULT_TIMEOUT_MS,
    }),
  );
}
