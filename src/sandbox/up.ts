import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { allEnded, throwIfStopped } from '../connection/wait.js';
import { amended, RctError, refusal, usageError } from '../errors/rct-error.js';
import { run } from '../errors/remedy.js';
import { count, listOf } from '../text/wording.js';
import {
  MOST_SANDBOX_NODES,
  readSandboxState,
  writeSandboxState,
  type SandboxNode,
  type SandboxState,
} from '../formats/sandbox-state.js';
import { findServer } from './find-server.js';
import { withFolderLock } from './folder-lock.js';
import { loopbackHosts } from './ports.js';
import { identify, isRunning } from './process-identity.js';
import { startServer, startServerAt, type ServerSpec } from './server-process.js';
import type { Address } from '../topology/address.js';
import type { Session } from '../cluster/session.js';
import { dismantle } from './down.js';
import type { Warden } from './warden.js';

const SETTINGS = ['shards', 'replicas', 'spare', 'bare', 'server'] as const;

/** What is left out has its default in a new sandbox, and stays as it is in one that exists. */
export type SandboxRequest = Partial<Pick<SandboxState, (typeof SETTINGS)[number]>>;

export type SandboxSession = Omit<Session, 'cluster'>;

type GuardedSession = SandboxSession & { readonly warden?: Warden };

export type CreateCluster = (
  members: Address[],
  replicas: number,
  session: SandboxSession,
) => Promise<void>;

/** Starts a sandbox, or the stopped nodes of the one that is there. */
export function sandboxUp(
  dir: string,
  request: SandboxRequest,
  session: SandboxSession,
  createCluster: CreateCluster,
): Promise<void> {
  return withFolderLock(dir, session, async () => {
    const earlier = await readSandboxState(dir);
    if (earlier?.ready) return resume(dir, earlier, request, session);
    if (earlier) {
      session.emit({
        type: 'note',
        message: 'An earlier start was interrupted. Starting again from the beginning.',
      });
      await dismantle(dir, earlier);
    }
    await startAfresh(dir, await layOut(dir, request, session), session, createCluster);
  });
}

/** Starts all the nodes, and gives their addresses. A start that fails leaves nothing behind. */
export async function startAfresh(
  dir: string,
  state: SandboxState,
  session: GuardedSession,
  createCluster: CreateCluster,
): Promise<Address[]> {
  writeSandboxState(dir, state);
  try {
    session.emit({ type: 'task', title: `Starting ${count(state.nodes.length, 'server')}` });
    const addresses = await startNodes(dir, state, state.nodes, session);
    const members = addresses.slice(0, addresses.length - state.spare);
    if (!state.bare) await createCluster(members, state.replicas, session);
    throwIfStopped(session.signal);
    writeSandboxState(dir, { ...state, ready: true });
    return addresses;
  } catch (error) {
    await dismantle(dir, state);
    throw afterDismantling(error);
  }
}

/** Decides the nodes of a new sandbox, and finds their server program. */
export async function layOut(
  dir: string,
  request: SandboxRequest,
  { signal, emit }: SandboxSession,
): Promise<SandboxState> {
  const { shards = 3, replicas = 1, spare = 0, bare = false } = request;
  const size = shards * (replicas + 1) + spare;
  if (size > MOST_SANDBOX_NODES) {
    throw usageError(
      'bad-usage',
      `That makes ${count(size, 'server')}, and a sandbox has at most ${MOST_SANDBOX_NODES}.`,
      'Ask for fewer shards, replicas or spare nodes.',
    );
  }
  const hosts = await loopbackHosts();
  const nodes = Array.from({ length: size }, (_, index) => ({
    name: `node-${index + 1}`,
    host: hosts[index % hosts.length] ?? '127.0.0.1',
  }));
  const taken = nodes.map(({ name }) => name).filter((name) => existsSync(join(dir, name)));
  if (taken.length > 0) {
    throw refusal(
      'folder-in-use',
      `${dir} already holds ${listOf(taken)}, which rct did not create for a sandbox.`,
      'Choose another --dir.',
    );
  }
  const onUnpack = (title: string): void => emit({ type: 'task', title });
  const server = request.server ?? (await findServer({ signal, onUnpack }));
  return { version: 1, ready: false, server, shards, replicas, spare, bare, nodes };
}

async function resume(
  dir: string,
  state: SandboxState,
  request: SandboxRequest,
  session: SandboxSession,
): Promise<void> {
  const differences = SETTINGS.filter((name) => (request[name] ?? state[name]) !== state[name]).map(
    (name) => (name === 'bare' ? 'without --bare' : `with --${name} ${state[name]}`),
  );
  if (differences.length > 0) {
    throw refusal(
      'sandbox-exists',
      `There is a sandbox in ${dir} already, started ${listOf(differences)}.`,
      run('Choose another --dir, or remove it with its data', 'sandbox down', '--dir', dir),
    );
  }
  const stopped = state.nodes.filter(({ process }) => !process || !isRunning(process));
  if (stopped.length === 0) {
    session.emit({ type: 'note', message: 'Every server of the sandbox is running already.' });
    return;
  }
  session.emit({ type: 'task', title: `Starting ${count(stopped.length, 'server')} again` });
  await startNodes(dir, state, stopped, session);
}

/** Each process goes on record as it is spawned, so that `down` finds it even if rct is killed. */
async function startNodes(
  dir: string,
  state: SandboxState,
  nodes: readonly SandboxNode[],
  { signal, timeoutMs, warden }: GuardedSession,
): Promise<Address[]> {
  const starting = nodes.map(async (node) => {
    const spec: ServerSpec = {
      program: state.server,
      dir: join(dir, node.name),
      host: node.host,
      keepsConfig: node.process !== undefined,
      detached: true,
      timeoutMs,
      signal,
      onSpawn(pid, { port }, ended) {
        warden?.watch(pid, ended);
        const identity = identify(pid);
        if (identity) node.process = { port, ...identity };
        writeSandboxState(dir, state);
      },
    };
    const port = node.process?.port;
    return (await (port === undefined ? startServer(spec) : startServerAt(spec, port))).address;
  });
  // None may still be about to start when the clean-up runs.
  return allEnded(starting);
}

// The error's own remedy would speak of servers and logs that are gone.
function afterDismantling(error: unknown): unknown {
  if (!(error instanceof RctError) || error.kind === 'usage') return error;
  const next =
    error.code === 'server-failed'
      ? 'Give --server a Redis or Valkey server, version 6 or later, that runs on this machine.'
      : 'Run the command again to start a new sandbox.';
  return amended(error, { remedy: `No server was left running. ${next}` });
}
