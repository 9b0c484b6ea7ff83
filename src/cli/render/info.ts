import { addTo } from '../../collections/totals.js';
import { SLOT_COUNT, SlotSet, type SlotRange } from '../../topology/slots.js';
import type { ClusterSummary } from '../../topology/summary.js';
import { colors } from '../output.js';
import { renderShards } from './shards.js';
import { describeSize } from './size.js';
import { renderTable } from './table.js';

const CELLS = 32;
const SLOTS_A_CELL = SLOT_COUNT / CELLS;
const SHOWN_RANGES = 2;

/** The table of shards, and a map of each one's slots. */
export function renderInfo(summary: ClusterSummary): string {
  const { shards, unattached } = summary;
  return [
    renderShards(shards, unattached),
    '',
    renderSlotMap(summary),
    '',
    `${describeSize(shards)}.`,
  ].join('\n');
}

// A shard goes by its primary: the cluster has nothing else that would keep a label on it.
function renderSlotMap({ shards, uncoveredSlots, openSlots }: ClusterSummary): string {
  const row = (
    name: string,
    ranges: readonly SlotRange[],
    paint: (text: string) => string,
  ): string[][] => {
    const slots = SlotSet.fromRanges(ranges);
    return slots.isEmpty ? [] : [[name, paint(barOf(slots)), slots.brief(SHOWN_RANGES)]];
  };
  const scale = `0${String(SLOT_COUNT - 1).padStart(CELLS - 1)}`;
  return renderTable(
    [{ title: 'OWNER' }, { title: scale }, { title: 'RANGES' }],
    [
      ...shards.flatMap(({ primary, slots }) => row(primary.address, slots, colors.cyan)),
      ...row('no owner', uncoveredSlots, colors.red),
      ...row('open', openSlots, colors.yellow),
    ],
  );
}

/** `#` for a cell whose slots are all in the set, and `+` for one with some. */
function barOf(slots: SlotSet): string {
  const held = new Map<number, number>();
  for (const slot of slots) addTo(held, Math.floor(slot / SLOTS_A_CELL), 1);
  const mark = (amount = 0): string => (amount === SLOTS_A_CELL ? '#' : amount > 0 ? '+' : '.');
  return Array.from({ length: CELLS }, (_, cell) => mark(held.get(cell))).join('');
}
