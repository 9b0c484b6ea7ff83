// A server publishes the events of a key on `__keyspace@0__:` and its stored name. A client's
// pattern leaves no room for the prefix there, so the server gets a wider one, and the proxy drops
// what the client's own would not have matched. The wider pattern tells what the client's was, so
// nothing has to be remembered.
import { PREFIX_BYTES } from '../../formats/stored-names.js';
import { isStars, matchesGlob, tokensOf } from './glob.js';

const GAP = '*'.repeat(PREFIX_BYTES);
const DATABASES = Array.from({ length: 16 }, (_, database) => String(database));
// Each character of `__keyspace@N__:` may have a token, and a star before that.
const MOST_TOKENS_BEFORE_KEY = 48;

/** Puts a gap wherever a key could begin and no star stands. Longer runs of stars get one more. */
export function widenPattern(pattern: string): string {
  const tokens = tokensOf(pattern);
  const number = /\d{2,}/.exec(pattern.slice(0, MOST_TOKENS_BEFORE_KEY)) ?? [];
  const heads = [...DATABASES, ...number].map((database) => `__keyspace@${database}__:`);
  const widened = tokens.map((token, at) => {
    if (isStars(token)) return token.length < GAP.length ? token : `${token}*`;
    if (at >= MOST_TOKENS_BEFORE_KEY || isStars(tokens[at + 1]) || isOpen(token)) return token;
    const soFar = tokens.slice(0, at + 1);
    return heads.some((head) => matchesGlob(soFar, head)) ? token + GAP : token;
  });
  return widened.join('');
}

/** A class without its end would swallow the gap. */
function isOpen(token: string): boolean {
  return tokensOf(`${token}*`).length === 1;
}

/** The pattern that was widened to this one. */
export function narrowPattern(widened: string): string {
  return tokensOf(widened)
    .map((token) => {
      if (!isStars(token) || token.length < GAP.length) return token;
      return token === GAP ? '' : token.slice(1);
    })
    .join('');
}
