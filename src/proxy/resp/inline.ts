import { ProtocolError } from './frames.js';

const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t', b: '\b', a: '\x07' };
const SPACE = /[ \t\n\v\f\r]/;

/** The words of a line that was typed, with quotes and escapes as a server reads them. */
export function splitInline(bytes: Buffer): Buffer[] {
  const [line = ''] = bytes.toString('latin1').split('\0', 1);
  const words: Buffer[] = [];
  for (let at = 0; at < line.length; at++) {
    if (SPACE.test(line.charAt(at))) continue;
    let word = '';
    while (at < line.length && !' \t\n\r"\''.includes(line.charAt(at))) word += line.charAt(at++);
    if (line[at] === '"' || line[at] === "'") {
      const quoted = readQuoted(line, at);
      [word, at] = [word + quoted.text, quoted.end];
    }
    words.push(Buffer.from(word, 'latin1'));
  }
  return words;
}

function readQuoted(line: string, open: number): { text: string; end: number } {
  const quote = line.charAt(open);
  let text = '';
  let at = open + 1;
  for (; at < line.length && line[at] !== quote; at++) {
    const next = line.charAt(at + 1);
    if (line[at] !== '\\' || next === '' || (quote === "'" && next !== "'")) {
      text += line.charAt(at);
    } else if (/^x[\da-fA-F]{2}$/.test(line.slice(at + 1, at + 4))) {
      text += String.fromCharCode(parseInt(line.slice(at + 2, at + 4), 16));
      at += 3;
    } else {
      text += ESCAPES[next] ?? next;
      at++;
    }
  }
  if (at === line.length || (at + 1 < line.length && !SPACE.test(line.charAt(at + 1)))) {
    throw new ProtocolError('unbalanced quotes in request');
  }
  return { text, end: at + 1 };
}
