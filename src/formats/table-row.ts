const QUOTED = String.raw`"(?:[^"]|"")*"|'[^']*'|“[^”]*”|‘[^’]*’`;
// A URL's password may hold a separator.
const CREDENTIALS = String.raw`(?:\w{1,16}://[^\s@]*@)?`;
const FIRST_CELL = new RegExp(String.raw`^\s*(?:${QUOTED}|${CREDENTIALS}[^\s,;]*)\s*([,;]?)`);

export type Separator = ',' | ';' | '\t' | ' ';

/** What follows a row's first cell. */
export function separatorOf(line: string): Separator {
  const sign = FIRST_CELL.exec(line)?.[1];
  return sign === ',' || sign === ';' ? sign : ' ';
}

/**
 * The cells of a row, typed or saved by a spreadsheet, without their quotes. A `#` at the start of
 * a word begins a comment. A space stands for any run of white space, byte-order marks included.
 */
export function cellsOf(line: string, separator: Separator): string[] {
  const [gap, end] = separator === ' ' ? ['\\s*', '\\s'] : ['[^\\S\\t]*', separator];
  const bare = `${CREDENTIALS}(?:(?!\\s#)[^${end}])*`;
  const cell = new RegExp(`${gap}(?:#.*|(${QUOTED})(?=\\s|${end}|$)|(${bare}))`, 'ys');
  const next = new RegExp(separator === ' ' ? '\\s' : `${gap}${separator}`, 'y');
  const cells: string[] = [];
  for (let more = true; more; cell.lastIndex = next.lastIndex) {
    const [, quoted, text = ''] = cell.exec(line) ?? [];
    cells.push((quoted?.slice(1, -1).replaceAll('""', '"') ?? text).trim());
    next.lastIndex = cell.lastIndex;
    more = next.test(line);
  }
  const rest = cells.findLastIndex((text) => text !== '');
  return cells.slice(0, rest + 1);
}
