import { scaleBand, scaleLinear } from 'd3-scale';
import type { Element } from 'hast';
import { h, s } from 'hastscript';
import { addTo, sumOf } from '../collections/totals.js';
import { SLOT_COUNT, type SlotSet } from '../topology/slots.js';

// Charts are laid out in percent, so that they fit any screen while their text keeps its size.
const slotScale = scaleLinear([0, SLOT_COUNT], [0, 100]);

const PLOT_HEIGHT = 80;
const BINS = 128;
const SLOTS_A_BIN = SLOT_COUNT / BINS;

const percent = (value: number): string => `${Number(value.toFixed(2))}%`;

/** Makes bars that start at zero and share one scale, each with its figure beside it. */
export function barsFor(
  values: readonly number[],
  format: (value: number) => string,
): (value: number) => Element {
  const scale = scaleLinear([0, Math.max(1, ...values)], [0, 100]);
  return (value: number): Element =>
    h('span.measure', [
      h('span.figure', format(value)),
      s('svg.bar', { height: 10, ariaHidden: 'true' }, [
        s('rect', { width: percent(scale(value)), height: '100%', rx: 2 }),
      ]),
    ]);
}

export interface Column {
  readonly label: string;
  readonly href: string;
  /** Undefined where it could not be read. */
  readonly value?: number;
}

/** Upright bars side by side, for more values than a table lets the eye compare. */
export function columnChart(
  title: string,
  columns: readonly Column[],
  format: (value: number) => string,
  leastTop = 1,
): Element {
  const x = scaleBand(
    columns.map(({ label }) => label),
    [0, 100],
  ).padding(0.2);
  const [highest] = columns.toSorted((a, b) => (b.value ?? 0) - (a.value ?? 0));
  const y = scaleLinear([0, Math.max(leastTop, highest?.value ?? 0)], [0, PLOT_HEIGHT]);
  const ticks = new Set([1, ...scaleLinear([0, columns.length], [0, 1]).ticks(5)]);
  const marks = columns.flatMap(({ label, href, value }, index) => {
    const left = x(label) ?? 0;
    const middle = percent(left + x.bandwidth() / 2);
    const height = Math.max(1, Math.round(y(value ?? 0)));
    const mark =
      value === undefined
        ? s('text.unknown', { x: middle, y: PLOT_HEIGHT }, '?')
        : s('rect', {
            x: percent(left),
            width: percent(x.bandwidth()),
            y: PLOT_HEIGHT - height,
            height,
          });
    const tip = s('title', `Shard ${label}: ${value === undefined ? 'unknown' : format(value)}`);
    const tick = ticks.has(index + 1) ? [s('text', { x: middle, y: PLOT_HEIGHT + 15 }, label)] : [];
    return [s('a', { href, tabIndex: -1 }, tip, mark), ...tick];
  });
  const peak = highest?.value ? ` highest: ${format(highest.value)}, shard ${highest.label}` : '';
  return h('figure', h('figcaption', h('b', title), h('small', peak)), [
    s(
      'svg.columns',
      { role: 'img', ariaLabel: title + peak, width: '100%', height: PLOT_HEIGHT + 18 },
      marks,
    ),
  ]);
}

/** A chart whose width is all the slots. `shapes` are stretched to it, and `labels` are not. */
export function slotChart(title: string, shapes: Element[], labels: Element[] = []): Element {
  return s('svg.slots', { role: 'img', ariaLabel: title, width: '100%', height: 12 }, [
    s('svg', { viewBox: `0 0 ${SLOT_COUNT} 1`, preserveAspectRatio: 'none' }, shapes),
    ...labels,
  ]);
}

/** The outline of some slots, as path data for `slotChart`. */
export function rangesPath(slots: SlotSet): string {
  return slots.ranges.map(([first, last]) => `M${first} 0H${last + 1}V1H${first}z`).join('');
}

/** Ranges that are thinner than a pixel would draw a pattern that is not there. */
export function isScattered(sets: readonly SlotSet[]): boolean {
  return sumOf(sets, ({ ranges }) => ranges.length) > BINS;
}

/**
 * For scattered slots. Each narrow bin is filled as high as the set's share of it, on top of the
 * sets that were given before.
 */
export function stackedPaths(): (slots: SlotSet) => string {
  const filled = new Map<number, number>();
  return (slots) => {
    const shares = new Map<number, number>();
    for (const slot of slots) addTo(shares, slot - (slot % SLOTS_A_BIN), 1 / SLOTS_A_BIN);
    return Array.from(shares, ([first, share]) => {
      const floor = 1 - (filled.get(first) ?? 0);
      addTo(filled, first, share);
      return `M${first} ${floor.toFixed(3)}h${SLOTS_A_BIN}V${(floor - share).toFixed(3)}H${first}z`;
    }).join('');
  };
}

/** A label in the middle of each range that has room for it. */
export function slotLabels(slots: SlotSet, text: string): Element[] {
  return slots.ranges.flatMap(([first, last]) => {
    const width = slotScale(last + 1 - first);
    if (width < 1.6) return [];
    const x = percent(slotScale((first + last + 1) / 2));
    return [s('text', { x, y: '50%', className: width < 6 ? 'if-wide' : undefined }, text)];
  });
}

export function slotAxis(): Element {
  const ticks = [0, 4096, 8192, 12_288, SLOT_COUNT - 1].map((slot, index) => {
    const x = percent(slotScale(slot));
    const textAnchor = index === 0 ? 'start' : index === 4 ? 'end' : 'middle';
    return [s('line', { x1: x, x2: x, y2: 5 }), s('text', { x, y: 18, textAnchor }, slot)];
  });
  return s('svg.axis', { width: '100%', height: 22, ariaHidden: 'true' }, ticks.flat());
}
