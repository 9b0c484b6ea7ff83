// The servers' glob patterns. Text here has one character for each byte.

// A run of stars, an escape, a class (which the pattern's end may close), or one character.
const TOKEN = /\*+|\\.|\[\^?(?:\\.|[^\]]-.|[^\]])*\]?|./gs;
const CLASS_ITEM = /\\(.)|([^\]])-(.)|([^\]])/gs;

/** Joined, they are the pattern again. */
export function tokensOf(pattern: string): string[] {
  return pattern.match(TOKEN) ?? [];
}

export function isStars(token: string | undefined): boolean {
  return token?.startsWith('*') === true;
}

/** It goes back only to the last star, so it never takes exponential time. */
export function matchesGlob(tokens: readonly string[], text: string): boolean {
  let [next, afterStar, takenByStar] = [0, -1, 0];
  for (let at = 0; at < text.length;) {
    const token = tokens[next++];
    if (isStars(token)) [afterStar, takenByStar] = [next, at];
    else if (token !== undefined && accepts(token, text.charAt(at))) at++;
    else if (afterStar < 0) return false;
    else [next, at] = [afterStar, ++takenByStar];
  }
  return tokens.slice(next).every(isStars);
}

function accepts(token: string, character: string): boolean {
  if (!token.startsWith('[')) return token === '?' || token.at(-1) === character;
  const isNegated = token.startsWith('[^');
  const items = [...token.slice(isNegated ? 2 : 1).matchAll(CLASS_ITEM)];
  const isListed = items.some(([, escaped, from, to, plain]) => {
    if (from === undefined || to === undefined) return (escaped ?? plain) === character;
    return (from <= character && character <= to) || (to <= character && character <= from);
  });
  return isListed !== isNegated;
}
