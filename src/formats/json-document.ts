import type { RctError } from '../errors/rct-error.js';
import { formatNumber } from '../text/wording.js';
import { MAX_DEPTH } from './limits.js';

const MAX_VALUES = 1_000_000;

/** Reads JSON that a program wrote. `bad` gets a clause, as in "it is not valid JSON". */
export function parseJson(text: string, bad: (reason: string) => RctError): unknown {
  const excess = excessIn(text);
  if (excess) throw bad(`the limit is ${excess}`);
  try {
    return JSON.parse(text);
  } catch (error) {
    const position = / at position (\d+)/.exec(String(error))?.[1];
    const where = position ? ` at line ${text.slice(0, Number(position)).split('\n').length}` : '';
    throw bad(
      `it is not valid JSON${where}. It may be incomplete, or have a comment, an extra comma or the markers of a merge conflict`,
    );
  }
}

/** Counts before parsing, as a few megabytes of brackets would take seconds and a gigabyte. */
function excessIn(text: string): string | undefined {
  let [depth, values, inString] = [0, 0, false];
  for (let at = 0; at < text.length; at++) {
    const sign = text[at];
    if (sign === '"') inString = !inString;
    else if (inString) at += sign === '\\' ? 1 : 0;
    else if (sign === ']' || sign === '}') depth--;
    else if (sign === '[' || sign === '{' || sign === ',') {
      if (sign !== ',' && ++depth > MAX_DEPTH) return `${MAX_DEPTH} levels of nesting`;
      if (++values > MAX_VALUES) return `${formatNumber(MAX_VALUES)} values`;
    }
  }
  return undefined;
}
