import { addTo } from '../../collections/totals.js';
import { SLOT_COUNT, SlotSet, type SlotRange } from '../../topology/slots.js';
import type { ClusterSummary } from '../../topology/summary.js';
import { colors, wrap } from '../output.js';
import { renderShards } from './shards.js';
import { describeSize } from './size.js';

const CELLS = 64;
const SLOTS_A_CELL = SLOT_COUNT / CELLS;
const LETTERS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ';
const PALETTE = [colors.cyan, colors.green, colors.magenta, colors.blue];

/** The table of shards, each with a letter, and the slot map in those letters. */
export function renderInfo(summary: ClusterSummary): string {
  const { shards, unattached } = summary;
  const labelOf = (index: number): string =>
    shards[index]?.slotCount ? paint(index, letterOf(index)) : '';
  const legend = [
    ['! has no owner', SlotSet.fromRanges(summary.uncoveredSlots)],
    ['~ is open', SlotSet.fromRanges(summary.openSlots)],
  ] as const;
  return [
    renderShards(shards, { labelOf, unattached }),
    '',
    `0 ${renderSlotMap(summary)} ${SLOT_COUNT - 1}`,
    ...legend
      .filter(([, slots]) => !slots.isEmpty)
      .map(([meaning, slots]) => wrap(`${meaning}: ${slots.brief()}`, 2)),
    `${describeSize(shards)}.`,
  ].join('\n');
}

/** Each cell shows the shard that owns most of it, in lower case if it shares the cell. */
function renderSlotMap({ shards, uncoveredSlots, openSlots }: ClusterSummary): string {
  const owners = Array.from({ length: CELLS }, () => ({ index: 0, slots: 0 }));
  shards.forEach(({ slots: ranges }, index) => {
    for (const [cell, slots] of slotsByCell(ranges)) {
      if (slots > (owners[cell]?.slots ?? 0)) owners[cell] = { index, slots };
    }
  });
  const [uncovered, open] = [slotsByCell(uncoveredSlots), slotsByCell(openSlots)];
  const cells = owners.map(({ index, slots }, cell) => {
    if (uncovered.has(cell)) return colors.red('!');
    if (open.has(cell)) return colors.yellow('~');
    return paint(index, slots === SLOTS_A_CELL ? letterOf(index) : letterOf(index).toLowerCase());
  });
  return cells.join('');
}

function slotsByCell(ranges: readonly SlotRange[]): Map<number, number> {
  const cells = new Map<number, number>();
  for (const slot of SlotSet.fromRanges(ranges)) {
    const cell = Math.floor(slot / SLOTS_A_CELL);
    addTo(cells, cell, 1);
  }
  return cells;
}

function letterOf(index: number): string {
  return LETTERS.charAt(index % LETTERS.length);
}

function paint(index: number, text: string): string {
  return PALETTE[index % PALETTE.length]?.(text) ?? text;
}
