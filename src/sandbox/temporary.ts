import { existsSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { refusal } from '../errors/rct-error.js';
import { run } from '../errors/remedy.js';
import { stateFileOf } from '../formats/sandbox-state.js';
import { sandboxDown } from './down.js';
import { lockFileOf, withFolderLock } from './folder-lock.js';
import { makeTemporaryFolder } from './folders.js';
import { layOut, startAfresh } from './up.js';
import type { CreateCluster, SandboxRequest, SandboxSession } from './up.js';
import { startWarden, type Warden } from './warden.js';
import { formatAddress } from '../topology/address.js';

export interface TemporarySandbox {
  readonly dir: string;
  /** A member of the cluster, or the first node if all are unjoined. */
  readonly address: string;
  readonly members: readonly string[];
  /** The nodes that were left unjoined. */
  readonly spares: readonly string[];
  readonly warden: Warden;
  /** Ends the servers and removes their files. It may be called again. */
  stop(): Promise<void>;
}

/** Starts a new sandbox that ends with this process at the latest. It takes over no other. */
export async function startTemporarySandbox(
  request: SandboxRequest & { readonly dir?: string },
  session: SandboxSession,
  createCluster: CreateCluster,
): Promise<TemporarySandbox> {
  const ownsFolder = request.dir === undefined;
  const dir = request.dir ?? (await makeTemporaryFolder('rct-sandbox-'));
  return withFolderLock(dir, session, async () => {
    if (existsSync(stateFileOf(dir))) {
      throw refusal(
        'sandbox-exists',
        `There is a sandbox in ${dir} already.`,
        run('Leave out --dir, or remove that sandbox with its data', 'sandbox down', '--dir', dir),
      );
    }
    const state = await layOut(dir, request, session);
    const files = [stateFileOf(dir), lockFileOf(dir)];
    const folders = state.nodes.map(({ name }) => join(dir, name));
    const warden = startWarden(dir, ownsFolder ? [dir] : [...folders, ...files]);
    const started = await startAfresh(dir, state, { ...session, warden }, createCluster).catch(
      (error: unknown) => {
        warden.dismiss();
        throw error;
      },
    );
    const tearDown = async (): Promise<void> => {
      await sandboxDown(dir, { timeoutMs: session.timeoutMs });
      if (ownsFolder) await rm(dir, { recursive: true, force: true });
      warden.dismiss();
    };
    let stopping: Promise<void> | undefined;
    const nodes = started.map(formatAddress);
    const joined = state.bare ? 0 : nodes.length - state.spare;
    return {
      dir,
      address: nodes[0] ?? '',
      members: nodes.slice(0, joined),
      spares: nodes.slice(joined),
      warden,
      stop: () => (stopping ??= tearDown()),
    };
  });
}
