import { existsSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Patience } from '../connection/wait.js';
import { readSandboxState, stateFileOf, type SandboxState } from '../formats/sandbox-state.js';
import { withFolderLock } from './folder-lock.js';
import { endProcess } from './process-identity.js';

export interface SandboxDownResult {
  /** `unchanged` means that there was no sandbox. */
  readonly status: 'done' | 'unchanged';
  readonly dir: string;
  /** How many servers were still running. */
  readonly stopped: number;
}

/** Ends the sandbox's own servers and removes its own files. */
export async function sandboxDown(dir: string, patience: Patience): Promise<SandboxDownResult> {
  const nothing = { status: 'unchanged', dir, stopped: 0 } as const;
  if (!existsSync(stateFileOf(dir))) return nothing;
  return withFolderLock(dir, patience, async () => {
    const state = await readSandboxState(dir);
    return state ? { status: 'done', dir, stopped: await dismantle(dir, state) } : nothing;
  });
}

/** The state goes last, so that a run that is cut short can be repeated. */
export async function dismantle(dir: string, { nodes }: SandboxState): Promise<number> {
  const ended = await Promise.all(nodes.flatMap(({ process }) => process ?? []).map(endProcess));
  const gone = { recursive: true, force: true, maxRetries: 5 };
  await Promise.all(nodes.map(({ name }) => rm(join(dir, name), gone)));
  await rm(stateFileOf(dir), { force: true });
  return ended.filter(Boolean).length;
}
