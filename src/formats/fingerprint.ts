import { createHash } from 'node:crypto';
import { usageError, type RctError } from '../errors/rct-error.js';
import { formatNumber, quoteInput } from '../text/wording.js';
import { readTextLines } from '../files/text-lines.js';
import { SLOT_COUNT } from '../topology/slots.js';

export const FINGERPRINT_FILE = 'the fingerprint';
const NAME = 'rct-fingerprint';
/** They differ only in how the digests are made. */
const VERSIONS = [1, 2] as const;
type Version = (typeof VERSIONS)[number];

/** One line of a fingerprint: the keys of a slot that stay, or one key or field that expires. */
export type FingerprintLine =
  | { readonly kind: 'slot'; readonly slot: number; readonly digest: number; readonly keys: number }
  | {
      readonly kind: 'key' | 'field';
      readonly slot: number;
      readonly digest: number;
      readonly expiresAt: number;
    };

/** The text of a fingerprint, in a chunk for each group of lines. */
export function* formatFingerprint(
  groups: Iterable<readonly FingerprintLine[]>,
  version: Version,
): Generator<string> {
  const checksum = createHash('sha256');
  yield `${NAME} ${version}\n`;
  for (const lines of groups) {
    const text = lines.map(formatLine).join('');
    checksum.update(text);
    yield text;
  }
  yield `end ${checksum.digest('hex')}\n`;
}

export function looksLikeFingerprint(start: string): boolean {
  return start.trimStart().toLowerCase().startsWith(NAME);
}

// A file can have millions of lines, so a pattern reads them rather than a schema.
const LINE = /^(slot|key|field) (\d{1,5}) ([\da-f]{13}) (\d{1,19})$/;

/** Streams a fingerprint's lines to `take`, and gives its version. Only then can they be trusted. */
export async function readFingerprint(
  path: string,
  take: (line: FingerprintLine) => void,
): Promise<Version> {
  const checksum = createHash('sha256');
  let number = 0;
  let version: Version | undefined;
  let end: string | undefined;
  for await (const lines of readTextLines(path, FINGERPRINT_FILE)) {
    let read = '';
    for (const raw of lines) {
      number++;
      const text = LINE.test(raw) ? raw : raw.toLowerCase().replace(/\s+/g, ' ');
      if (text === '') continue;
      if (!version) version = checkHeader(path, text);
      else if (end === undefined && text.startsWith('end ')) end = text.slice('end '.length);
      else {
        const line = end === undefined ? parseLine(text) : undefined;
        if (!line) throw damaged(path, `line ${formatNumber(number)} is ${quoteInput(raw)}`);
        read += `${text}\n`;
        take(line);
      }
    }
    checksum.update(read);
  }
  if (!version) throw damaged(path, 'it is empty');
  if (end === undefined) throw damaged(path, 'its end is missing');
  if (end !== checksum.digest('hex')) throw damaged(path, 'its checksum does not match');
  return version;
}

function formatLine(line: FingerprintLine): string {
  const digest = line.digest.toString(16).padStart(13, '0');
  return `${line.kind} ${line.slot} ${digest} ${line.kind === 'slot' ? line.keys : line.expiresAt}\n`;
}

function parseLine(text: string): FingerprintLine | undefined {
  const [, kind, slotText, digestText = '', last] = LINE.exec(text) ?? [];
  const [slot, digest] = [Number(slotText), parseInt(digestText, 16)];
  if (!(slot < SLOT_COUNT)) return undefined;
  if (kind === 'slot') return { kind, slot, digest, keys: Number(last) };
  return { kind: kind === 'key' ? 'key' : 'field', slot, digest, expiresAt: Number(last) };
}

function checkHeader(path: string, text: string): Version {
  const [name, version = ''] = text.split(' ');
  if (name !== NAME || !/^\d+$/.test(version)) {
    throw usageError(
      'bad-file',
      `${path} is not a fingerprint: it begins with ${quoteInput(text)}.`,
      'Name a file that the verify command, with --save, has written.',
    );
  }
  const known = VERSIONS.find((each) => each === Number(version));
  if (known) return known;
  throw usageError(
    'unsupported-version',
    `The fingerprint ${path} has version ${version.slice(0, 20)}, and this rct reads versions ${VERSIONS.join(' and ')}.`,
    'Use the rct that saved it, or a newer one.',
  );
}

function damaged(path: string, cause: string): RctError {
  return usageError(
    'bad-file',
    `The fingerprint ${path} is damaged: ${cause}.`,
    'Use an intact copy. The cluster was not compared with it.',
  );
}
