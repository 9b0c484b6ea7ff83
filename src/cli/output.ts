import picocolors from 'picocolors';
import type { Plan } from '../planning/plan.js';
import { printable } from '../text/wording.js';
import { withWordedRemarks } from './spelling.js';

export type Colors = ReturnType<typeof picocolors.createColors>;

function colorsFor(stream: NodeJS.WriteStream): Colors {
  const { NO_COLOR, TERM } = process.env;
  // `isTTY` is undefined on a pipe, which picocolors would take for "decide yourself".
  return picocolors.createColors(isTerminal(stream) && !NO_COLOR && TERM !== 'dumb');
}

export function isTerminal(stream: { isTTY?: boolean }): boolean {
  return stream.isTTY === true;
}

/** Colours for results, and for progress and errors. Either may be off while the other is on. */
export const colors = colorsFor(process.stdout);
export const errorColors = colorsFor(process.stderr);

export const DRY_RUN = 'Dry run: nothing was changed.';

/** Writes a result to stdout. */
export function print(text: string): void {
  process.stdout.write(`${harmless(text, colors)}\n`);
}

/** Writes progress, a warning or an error to stderr. */
export function printAside(text: string): void {
  process.stderr.write(`${harmless(text, errorColors)}\n`);
}

export function printJson(document: unknown): void {
  // JSON.stringify leaves these raw, and a terminal would act on them.
  const text = JSON.stringify(document, withPlanAsText, 2).replace(
    /[\u007f-\u009f\u2028-\u202e\u2066-\u2069]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  process.stdout.write(`${text}\n`);
}

// Results and errors of many kinds carry a plan.
function withPlanAsText(key: string, value: unknown): unknown {
  const isPlan = key === 'plan' && value instanceof Object && 'steps' in value;
  return isPlan ? withWordedRemarks(value as Plan) : value;
}

/**
 * Wraps prose to a terminal's width, with a hanging indent. A pipe keeps whole lines, for grep,
 * and so does a suggested command, for pasting.
 */
export function wrap(
  text: string,
  indent = 0,
  stream: NodeJS.WriteStream = process.stdout,
): string {
  const margin = `\n${' '.repeat(indent)}`;
  if (!isTerminal(stream)) return text.replaceAll('\n', margin);
  const width = Math.max(30, (stream.columns || 80) - indent - 1);
  // A one-word label, such as `Error:`, is not left alone on its line.
  const lines = text
    .replace(/(?<!^\w+): (?=rct \S|redis-cli -|REDISCLI_AUTH=)/gm, ':\n')
    .split('\n');
  return lines
    .flatMap((line) =>
      /^\s*(rct \S|redis-cli -|REDISCLI_AUTH=)/.test(line) ? [line] : fill(line, width),
    )
    .join(margin);
}

/** A wrapped paragraph that begins with a coloured label, such as `Warning:`. */
export function labelled(
  label: string,
  text: string,
  paint: (text: string) => string,
  stream?: NodeJS.WriteStream,
): string {
  return paint(label) + wrap(`${label} ${text}`, 2, stream).slice(label.length);
}

/** Breaks text into lines of at most this width. A longer word stays whole. */
export function fill(text: string, width: number): string[] {
  const line = new RegExp(`\\S.{0,${width - 1}}(?=\\s|$)|\\S+`, 'g');
  return text.split('\n').flatMap((paragraph) => paragraph.match(line) ?? ['']);
}

// Text from outside is made printable where it is parsed. This catches whatever was missed.
function harmless(text: string, { isColorSupported }: Colors): string {
  // eslint-disable-next-line no-control-regex
  const allowed = isColorSupported ? /(\n|\t|\x1b\[\d+m)/ : /(\n|\t)/;
  return text
    .split(allowed)
    .map((piece, index) => (index % 2 === 1 ? piece : printable(piece)))
    .join('');
}
