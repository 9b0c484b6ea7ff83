import { existsSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod/mini';
import { usageError, type RctError } from '../errors/rct-error.js';
import { describeFileError, readTextFile } from '../files/text-file.js';
import { parseJson } from './json-document.js';

export const MOST_SANDBOX_NODES = 200;

const amount = z.int().check(z.gte(0), z.lte(MOST_SANDBOX_NODES));

const stateSchema = z.object({
  version: z.literal(1),
  /** False until the first start has finished. */
  ready: z.boolean(),
  server: z.string(),
  shards: amount,
  replicas: amount,
  spare: amount,
  bare: z.boolean(),
  nodes: z
    .array(
      z.object({
        /** Its folder. `down` removes that, so the name can lead nowhere else. */
        name: z.string().check(z.regex(/^node-\d{1,3}$/)),
        host: z.string().check(z.regex(/^127\.0\.0\.[1-3]$/)),
        /** Missing until the server has been started. */
        process: z.optional(
          z.object({
            port: z.int().check(z.gte(1), z.lte(65535)),
            pid: z.int().check(z.gte(2)),
            started: z.string(),
          }),
        ),
      }),
    )
    .check(z.maxLength(MOST_SANDBOX_NODES)),
});

/** What rct has started in a sandbox's folder. The spare nodes come last. */
export type SandboxState = z.infer<typeof stateSchema>;
export type SandboxNode = SandboxState['nodes'][number];

export const stateFileOf = (dir: string): string => join(dir, 'sandbox.json');

/** Undefined where the folder holds no sandbox. */
export async function readSandboxState(dir: string): Promise<SandboxState | undefined> {
  const path = stateFileOf(dir);
  if (!existsSync(path)) return undefined;
  return parseSandboxState(await readTextFile(path, "the sandbox's state"), path);
}

export function parseSandboxState(text: string, path: string): SandboxState {
  const document = parseJson(text, (reason) => unreadable(path, reason));
  const version = z.object({ version: z.int() }).safeParse(document).data?.version ?? 1;
  if (version > 1) {
    throw usageError(
      'bad-file',
      `The sandbox's state ${path} has version ${version}, and this rct reads version 1.`,
      'Use the rct that started the sandbox.',
    );
  }
  const result = stateSchema.safeParse(document);
  if (result.success) return result.data;
  const field = result.error.issues[0]?.path.join('.');
  throw unreadable(path, field ? `${field} is missing or wrong` : 'it is not an object');
}

/** Synchronous, so that a server is on record before anything else happens after its start. */
export function writeSandboxState(dir: string, state: SandboxState): void {
  const path = stateFileOf(dir);
  try {
    writeFileSync(`${path}.partial`, `${JSON.stringify(state, undefined, 2)}\n`);
    renameSync(`${path}.partial`, path);
  } catch (error) {
    throw usageError(
      'cannot-write',
      `Cannot write the sandbox's state ${path}: ${describeFileError(error)}.`,
      'Give --dir a folder that you may write to.',
    );
  }
}

function unreadable(path: string, why: string): RctError {
  return usageError(
    'bad-file',
    `Cannot read the sandbox's state ${path}: ${why}.`,
    'Choose another --dir. If this was a sandbox, end its servers (each node-N/server.log names its process) and remove the folder.',
  );
}
