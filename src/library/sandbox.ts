import { resolve } from 'node:path';
import * as z from 'zod/mini';
import { DEFAULT_TIMEOUT_MS } from '../connection/options.js';
import { BARE } from '../errors/spelling.js';
import { MOST_SANDBOX_NODES } from '../formats/sandbox-state.js';
import { createLocalCluster } from '../operations/create-local.js';
import { namedServer } from '../sandbox/find-server.js';
import { startTemporarySandbox, type TemporarySandbox } from '../sandbox/temporary.js';
import { watched, type WatchOptions } from './events.js';
import { parseGiven, watching, whole } from './given.js';

export interface SandboxOptions extends WatchOptions {
  /** The default is 3. */
  readonly shards?: number;
  /** For each shard. The default is 1. */
  readonly replicas?: number;
  /** Further nodes that are left unjoined. */
  readonly spare?: number;
  /** Leave all nodes unjoined. */
  readonly bare?: boolean;
  /** The server program. The default is RCT_SERVER, else one on PATH. */
  readonly server?: string;
  /** The default is a new temporary folder. */
  readonly dir?: string;
}

export interface Sandbox {
  /** The `host:port` of one node. */
  readonly address: string;
  /** The nodes that started as members of the cluster. */
  readonly members: readonly string[];
  /** The nodes that were left unjoined. */
  readonly spares: readonly string[];
  /** Holds each node's log, and is the `--dir` for the sandbox commands. */
  readonly dir: string;
  /** Ends the servers and removes their files. */
  stop(): Promise<void>;
}

const text = z.optional(z.string().check(z.minLength(1)));
const sandboxOptions = z.strictObject({
  ...watching,
  shards: z.optional(whole(1, MOST_SANDBOX_NODES)),
  replicas: z.optional(whole(0, MOST_SANDBOX_NODES - 1)),
  spare: z.optional(whole(0, MOST_SANDBOX_NODES - 1)),
  bare: z.optional(z.boolean()),
  server: text,
  dir: text,
});

/** Starts a cluster of real servers on free ports. It ends with this process at the latest. */
export async function startSandbox(options: SandboxOptions = {}): Promise<Sandbox> {
  const given = parseGiven(sandboxOptions, options, 'options');
  const request = {
    ...given,
    server: given.server && namedServer(given.server, 'The option server'),
    dir: given.dir && resolve(given.dir),
  };
  let started: TemporarySandbox | undefined;
  const sandbox = await watched(options, BARE, async (emit, signal) => {
    const session = { emit, signal, timeoutMs: DEFAULT_TIMEOUT_MS };
    return (started = await startTemporarySandbox(request, session, createLocalCluster));
  }).catch(async (error: unknown) => {
    await started?.stop();
    throw error;
  });
  const { address, members, spares, dir } = sandbox;
  return { address, members, spares, dir, stop: () => sandbox.stop() };
}
