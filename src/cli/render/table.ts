import Table from 'cli-table3';
import { colors } from '../output.js';

export interface Column {
  readonly title: string;
  readonly align?: 'left' | 'right';
}

const EDGES = ['top', 'bottom'].flatMap((edge) =>
  ['', '-mid', '-left', '-right'].map((part) => edge + part),
);
const RULES = ['left', 'left-mid', 'mid', 'mid-mid', 'right', 'right-mid'];
const NO_BORDERS = Object.fromEntries([...EDGES, ...RULES].map((name) => [name, '']));

/** Aligned columns with no borders, so that awk can read them. An empty column is left out. */
export function renderTable(
  columns: readonly Column[],
  rows: readonly (readonly string[])[],
): string {
  const isUsed = (_: unknown, index: number): boolean => rows.some((row) => row[index]);
  const used = columns.filter(isUsed);
  const table = new Table({
    head: used.map(({ title }) => colors.bold(title)),
    colAligns: used.map(({ align }) => align ?? 'left'),
    chars: { ...NO_BORDERS, middle: '  ' },
    style: { head: [], border: [], 'padding-left': 0, 'padding-right': 0 },
  });
  table.push(...rows.map((row) => row.filter(isUsed)));
  return table.toString().replace(/ +$/gm, '');
}
