import { appendFileSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { failure } from '../errors/rct-error.js';
import { describeFileError } from '../files/text-file.js';
import type { Digested } from '../keyspace/key-digest.js';
import { SLOT_COUNT } from '../topology/slots.js';

export const PART_COUNT = 256;
const NUMBERS_A_RECORD = 3;
const NUMBERS_IN_MEMORY = 512 * NUMBERS_A_RECORD;

/**
 * The keys and fields that expire. They cannot be summed, since any of them may rightly be gone
 * later. So they are dealt into parts by digest, kept on disk, and read back a part at a time.
 */
export class ExpiringStore {
  private readonly parts: number[][] = [];
  private readonly onDisk = new Set<number>();
  private folder?: string;

  add({ kind, slot, digest, expiresAt }: Digested): void {
    const index = digest % PART_COUNT;
    const part = (this.parts[index] ??= []);
    part.push(kind === 'key' ? slot : slot + SLOT_COUNT, digest, expiresAt);
    if (part.length < NUMBERS_IN_MEMORY) return;
    this.withFile(index, (file) =>
      appendFileSync(file, new Uint8Array(Float64Array.from(part).buffer)),
    );
    this.onDisk.add(index);
    part.length = 0;
  }

  /** One part by digest, which also drops what a scan gave twice. */
  part(index: number): Map<number, Digested> {
    const records = new Map<number, Digested>();
    for (const numbers of [this.readBack(index), this.parts[index] ?? []]) {
      for (let at = 0; at < numbers.length; at += NUMBERS_A_RECORD) {
        const [place, digest] = [numbers[at] ?? 0, numbers[at + 1] ?? 0];
        const kind = place < SLOT_COUNT ? 'key' : 'field';
        const expiresAt = numbers[at + 2] ?? 0;
        records.set(digest, { kind, slot: place % SLOT_COUNT, digest, expiresAt });
      }
    }
    return records;
  }

  close(): void {
    if (this.folder) rmSync(this.folder, { recursive: true, force: true });
  }

  private readBack(index: number): Float64Array {
    if (!this.onDisk.has(index)) return new Float64Array();
    const bytes = this.withFile(index, (file) => readFileSync(file));
    return new Float64Array(new Uint8Array(bytes).buffer);
  }

  private withFile<T>(index: number, use: (file: string) => T): T {
    try {
      this.folder ??= mkdtempSync(join(tmpdir(), 'rct-verify-'));
      return use(join(this.folder, String(index)));
    } catch (error) {
      throw failure(
        'cannot-write',
        `Cannot keep the digests of expiring keys in ${tmpdir()}: ${describeFileError(error)}.`,
        'Set TMPDIR to a folder with room for 48 bytes for each key that expires.',
      );
    }
  }
}
