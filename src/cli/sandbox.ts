import { resolve } from 'node:path';
import * as Flags from '@oclif/core/flags';
import { DEFAULT_TIMEOUT_MS } from '../connection/options.js';
import { MOST_SANDBOX_NODES } from '../formats/sandbox-state.js';
import type { SandboxSession } from '../sandbox/up.js';
import { defaultSandboxFolder } from '../sandbox/folders.js';
import { valueFlag } from './flags.js';
import { chooseReporter } from './choose-reporter.js';
import { reporting } from './reporter.js';
import { stopSignal } from './signals.js';
import { textSchema, wholeNumber } from './values.js';

// An empty value, as from an unset shell variable, would otherwise mean the current folder.
const folder = textSchema((text) => (text === '' ? undefined : resolve(text)), 'Name a folder.');

export function folderFlag(fallback: string): { dir: ReturnType<typeof valueFlag<string>> } {
  const summary = `The sandbox's folder (default: ${fallback})`;
  return { dir: valueFlag(folder, { helpValue: 'DIR', summary }) };
}

export const dirFlag = folderFlag('~/.local/state/rct/sandbox');

export const layoutFlags = {
  shards: valueFlag(wholeNumber(1, MOST_SANDBOX_NODES), {
    helpValue: 'N',
    summary: 'Primaries (default: 3)',
  }),
  replicas: valueFlag(wholeNumber(0, MOST_SANDBOX_NODES - 1), {
    helpValue: 'N',
    summary: 'Replicas for each primary (default: 1)',
  }),
  spare: valueFlag(wholeNumber(0, MOST_SANDBOX_NODES - 1), {
    helpValue: 'N',
    summary: 'Extra nodes that do not join the cluster (default: 0)',
  }),
  bare: Flags.boolean({ summary: 'Start the servers, but do not form a cluster' }),
};

/** Inside `sandbox run`, the other sandbox commands mean the sandbox of that run. */
export function sandboxFolder(flags: { readonly dir?: string }): string {
  return flags.dir ?? resolve(process.env.RCT_SANDBOX_DIR || defaultSandboxFolder());
}

/** Runs the work with progress on stderr, and by default with Ctrl-C as its signal. */
export async function withSandboxSession<T>(
  work: (session: SandboxSession) => Promise<T>,
  signal = stopSignal(),
): Promise<T> {
  const reporter = await chooseReporter();
  return reporting(reporter, () =>
    work({
      emit: reporter.emit,
      onWaiting: (reason) => reporter.emit({ type: 'waiting', reason }),
      signal,
      timeoutMs: DEFAULT_TIMEOUT_MS,
    }),
  );
}
