import { open, type FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { failure } from '../errors/rct-error.js';
import { quoteBytes } from '../text/wording.js';
import { describeFileError } from '../files/text-file.js';
import type { KeyCopy } from './key-copies.js';

const HEADER = 'ECHO "rct rescued keys, format version 1"\n';
const PIECE_BYTES = 1024 * 1024;

/**
 * Keeps the copies of keys that are about to be overwritten or deleted, as RESTORE commands that
 * `redis-cli -c < FILE` replays. The file is created by the first copy, and only its owner can read it.
 */
export class RescueFile {
  private path?: string;
  private saving: Promise<unknown> = Promise.resolve();

  /** `paths` is the run's list of such files. This one adds itself once it exists. */
  constructor(
    private readonly paths: string[],
    private readonly folders: readonly string[] = [process.cwd(), tmpdir()],
  ) {}

  /** Resolves once the copies are on disk. Nothing may be overwritten before that. */
  save(copies: readonly KeyCopy[]): Promise<void> {
    if (copies.length === 0) return Promise.resolve();
    const saved = this.saving.then(() => this.append(copies));
    this.saving = saved.catch(() => undefined);
    return saved;
  }

  private async append(copies: readonly KeyCopy[]): Promise<void> {
    let file: FileHandle | undefined;
    try {
      file = this.path === undefined ? await this.create() : await open(this.path, 'a');
      for (const copy of copies) for (const text of commandFor(copy)) await file.appendFile(text);
      await file.sync();
    } catch (error) {
      throw failure(
        'cannot-write',
        `A key exists twice, and the other copy cannot be saved: ${describeFileError(error)}. Both copies are untouched.`,
        'Run the command again from a folder that has room and that you may write to.',
      );
    } finally {
      await file?.close();
    }
  }

  private async create(): Promise<FileHandle> {
    const time = new Date().toISOString().replace(/[-:.]/g, '');
    let problem: unknown;
    for (const folder of this.folders) {
      const path = resolve(folder, `rct-rescued-${time}-${process.pid}-${this.paths.length}.txt`);
      const file = await open(path, 'ax', 0o600).catch((error: unknown) => void (problem = error));
      if (!file) continue;
      this.paths.push((this.path = path));
      await file.appendFile(HEADER);
      return file;
    }
    throw problem;
  }
}

function* commandFor({ database, key, payload, expiresAt }: KeyCopy): Generator<string> {
  if (database !== 0) yield `SELECT ${database}\n`;
  yield `RESTORE ${quoteBytes(key, Infinity)} ${expiresAt} "`;
  for (let start = 0; start < payload.length; start += PIECE_BYTES) {
    yield quoteBytes(payload.subarray(start, start + PIECE_BYTES), Infinity).slice(1, -1);
  }
  yield `" ABSTTL REPLACE\n${database === 0 ? '' : 'SELECT 0\n'}`;
}
