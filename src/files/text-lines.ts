import { createReadStream } from 'node:fs';
import { TextDecoder } from 'node:util';
import { RctError, systemCodeOf, usageError } from '../errors/rct-error.js';
import { describeFileError, encodingOf } from './text-file.js';

const LONGEST_LINE = 4096;

/**
 * Streams a text file of any size as batches of trimmed lines, in the encodings that
 * `readTextFile` takes. `what` names the file in errors.
 */
export async function* readTextLines(path: string, what: string): AsyncGenerator<string[]> {
  const unreadable = (cause: string, remedy = 'Check that this is the right file.'): RctError =>
    usageError('bad-file', `Cannot read ${what} ${path}: ${cause}.`, remedy);
  let decoder: TextDecoder | undefined;
  let rest = '';
  try {
    for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) {
      decoder ??= new TextDecoder(encodingOf(chunk), { fatal: true });
      const lines = (rest + decoder.decode(chunk, { stream: true })).split(/\r*\n|\r(?=[^\r\n])/);
      rest = lines.pop() ?? '';
      if (rest.length > LONGEST_LINE) throw unreadable('it has a line that is far too long');
      yield lines.map((line) => line.trim());
    }
    yield [(rest + (decoder?.decode() ?? '')).trim()];
  } catch (error) {
    if (error instanceof RctError) throw error;
    throw systemCodeOf(error) === 'ERR_ENCODING_INVALID_ENCODED_DATA'
      ? unreadable('it is not UTF-8 or UTF-16 text')
      : unreadable(describeFileError(error), 'Check the path and its permissions.');
  }
}
