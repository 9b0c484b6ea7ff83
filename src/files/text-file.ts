import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { messageOf, systemCodeOf, usageError } from '../errors/rct-error.js';
import { formatBytes } from '../text/wording.js';

const MEGABYTE = 1024 * 1024;
const START_BYTES = 64 * 1024;

/**
 * Reads a file that a person saved, in any Unicode encoding and with any line ends, as text with
 * `\n` line ends. `what` names the file in errors, as in "the node list".
 */
export async function readTextFile(
  path: string,
  what: string,
  maxBytes = MEGABYTE,
): Promise<string> {
  const text = decode(await readSmallFile(path, what, maxBytes));
  if (text === undefined || text.includes('\0')) {
    throw usageError(
      'bad-file',
      `Cannot read ${what} ${path}: it is not UTF-8 or UTF-16 text.`,
      'Save it as UTF-8.',
    );
  }
  return text.replace(/^\uFEFF+/, '').replace(/\r{0,2}\n|\r/g, '\n');
}

/** Stops reading at the limit, so that a huge file or an endless device is refused at once. */
async function readSmallFile(path: string, what: string, maxBytes = MEGABYTE): Promise<Buffer> {
  const chunks: Buffer[] = [];
  try {
    for await (const chunk of createReadStream(path, { end: maxBytes })) {
      chunks.push(chunk as Buffer);
    }
  } catch (error) {
    throw usageError(
      'bad-file',
      `Cannot read ${what} ${path}: ${describeFileError(error)}.`,
      'Check the path and its permissions.',
    );
  }
  const bytes = Buffer.concat(chunks);
  if (bytes.length > maxBytes) {
    throw usageError(
      'file-too-large',
      `Cannot read ${what} ${path}: it is larger than the limit of ${formatBytes(maxBytes)}.`,
      'Check that this is the right file.',
    );
  }
  return bytes;
}

const FILE_ERRORS: Record<string, string> = {
  ENOENT: 'there is no such file or folder',
  EACCES: 'permission is denied',
  EISDIR: 'it is a folder',
  ENOTDIR: 'a part of the path is not a folder',
  ENOSPC: 'the disk is full',
  EROFS: 'the file system is read-only',
};

/** As much of a file as shows what it is. One that cannot be read shows nothing. */
export async function readStart(path: string): Promise<string> {
  const bytes = await buffer(createReadStream(path, { end: START_BYTES })).catch(() => Buffer.of());
  return new TextDecoder(encodingOf(bytes)).decode(bytes);
}

export function describeFileError(error: unknown): string {
  return FILE_ERRORS[systemCodeOf(error) ?? ''] ?? messageOf(error);
}

function decode(bytes: Buffer): string | undefined {
  try {
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

// Without a byte-order mark, UTF-16 shows in the zero half of its first ASCII character.
export function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}
