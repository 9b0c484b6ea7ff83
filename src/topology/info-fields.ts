import { printable } from '../text/wording.js';

/**
 * The `name:value` lines of `INFO` or `CLUSTER INFO`. A snapshot holds some 200 for every node and
 * few are ever read, so each is looked up in the text when it is asked for.
 */
export class InfoFields implements Iterable<[name: string, value: string]> {
  constructor(private readonly text: string) {}

  get(name: string): string | undefined {
    const { text } = this;
    const label = `${name}:`;
    let at = text.indexOf(label);
    while (at > 0 && text[at - 1] !== '\n') at = text.indexOf(label, at + 1);
    if (at < 0) return undefined;
    const end = text.indexOf('\n', at);
    return valueOf(text.slice(at + label.length, end < 0 ? undefined : end));
  }

  has(name: string): boolean {
    return this.get(name) !== undefined;
  }

  /** The fields with a name such as `db0` or `slave1`, each with its number. */
  numbered(prefix: 'db' | 'slave'): [number: number, value: string][] {
    const rows = [...this.text.matchAll(NUMBERED[prefix])];
    return rows.map(([, number, value = '']) => [Number(number), valueOf(value)]);
  }

  keys(): string[] {
    return [...this].map(([name]) => name);
  }

  values(): string[] {
    return [...this].map(([, value]) => value);
  }

  *[Symbol.iterator](): Iterator<[name: string, value: string]> {
    for (const row of this.text.split('\n')) {
      const colon = row.indexOf(':');
      if (colon > 0 && row[0] !== '#') yield [row.slice(0, colon), valueOf(row.slice(colon + 1))];
    }
  }
}

const NUMBERED = { db: /(?:^|\n)db(\d+):([^\n]*)/g, slave: /(?:^|\n)slave(\d+):([^\n]*)/g };

function valueOf(rest: string): string {
  return printable(rest.endsWith('\r') ? rest.slice(0, -1) : rest);
}
