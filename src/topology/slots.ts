import { sumOf } from '../collections/totals.js';
import { usageError } from '../errors/rct-error.js';
import { count, quoteInput } from '../text/wording.js';

export const SLOT_COUNT = 16384;

export type SlotRange = readonly [first: number, last: number];

/** An immutable set of slots, held as sorted ranges that neither touch nor overlap. */
export class SlotSet implements Iterable<number> {
  static readonly none = new SlotSet([]);
  static readonly all = new SlotSet([[0, SLOT_COUNT - 1]]);

  readonly size: number;

  private constructor(readonly ranges: readonly SlotRange[]) {
    this.size = sumOf(ranges, ([first, last]) => last - first + 1);
  }

  static of(slots: Iterable<number>): SlotSet {
    return SlotSet.fromRanges(Array.from(slots, (slot) => [slot, slot]));
  }

  static fromRanges(ranges: readonly SlotRange[]): SlotSet {
    const merged: [number, number][] = [];
    for (const [first, last] of ranges.toSorted((a, b) => a[0] - b[0])) {
      const previous = merged.at(-1);
      if (previous && first <= previous[1] + 1) previous[1] = Math.max(previous[1], last);
      else merged.push([first, last]);
    }
    return new SlotSet(merged);
  }

  static union(sets: readonly SlotSet[]): SlotSet {
    return SlotSet.fromRanges(sets.flatMap((set) => set.ranges));
  }

  /** Reads `0-99,512`. */
  static parse(text: string): SlotSet {
    return SlotSet.fromRanges(
      text.split(',').map((part) => {
        const range = parseSlotRange(part.trim());
        if (range) return range;
        throw usageError(
          'bad-slot-range',
          `${quoteInput(part)} is not a slot or a rising range of slots from 0 to ${SLOT_COUNT - 1}.`,
          'Write ranges like 0-99,512.',
        );
      }),
    );
  }

  get isEmpty(): boolean {
    return this.size === 0;
  }

  has(slot: number): boolean {
    return this.ranges.some(([first, last]) => first <= slot && slot <= last);
  }

  plus(other: SlotSet): SlotSet {
    return SlotSet.union([this, other]);
  }

  minus(other: SlotSet): SlotSet {
    const kept: SlotRange[] = [];
    let index = 0;
    for (const [first, last] of this.ranges) {
      let next = first;
      for (let cut = other.ranges[index]; cut && cut[0] <= last; cut = other.ranges[++index]) {
        if (cut[0] > next) kept.push([next, cut[0] - 1]);
        next = Math.max(next, cut[1] + 1);
        if (cut[1] > last) break;
      }
      if (next <= last) kept.push([next, last]);
    }
    return new SlotSet(kept);
  }

  intersect(other: SlotSet): SlotSet {
    return this.minus(this.minus(other));
  }

  overlaps(other: SlotSet): boolean {
    return !this.intersect(other).isEmpty;
  }

  /** The slots that are in one of the two sets and not in both. */
  differences(other: SlotSet): SlotSet {
    return this.minus(other).plus(other.minus(this));
  }

  /** The slots in order, `size` at a time. */
  *chunks(size: number): Generator<SlotSet> {
    for (let rest = new SlotSet(this.ranges); !rest.isEmpty; rest = rest.highest(rest.size - size))
      yield rest.lowest(size);
  }

  /** The `amount` lowest-numbered slots, or all if there are fewer. */
  lowest(amount: number): SlotSet {
    const taken: SlotRange[] = [];
    let wanted = amount;
    for (const [first, last] of this.ranges) {
      if (wanted <= 0) break;
      taken.push([first, Math.min(last, first + wanted - 1)]);
      wanted -= last - first + 1;
    }
    return new SlotSet(taken);
  }

  highest(amount: number): SlotSet {
    return this.minus(this.lowest(this.size - amount));
  }

  equals(other: SlotSet): boolean {
    return this === other || (this.size === other.size && this.minus(other).isEmpty);
  }

  *[Symbol.iterator](): Iterator<number> {
    for (const [first, last] of this.ranges)
      for (let slot = first; slot <= last; slot++) yield slot;
  }

  /** The whole set, in the form that `parse` reads. */
  toString(): string {
    return this.ranges.map(formatRange).join(',');
  }

  /** The first few ranges, for a message. */
  brief(limit = 4): string {
    const rest = this.ranges.length - limit;
    if (rest <= 1) return this.toString();
    return `${this.ranges.slice(0, limit).map(formatRange).join(',')} and ${count(rest, 'more range')}`;
  }

  toJSON(): readonly SlotRange[] {
    return this.ranges;
  }
}

/** Reads `7` or `0-99`. */
export function parseSlotRange(text: string): SlotRange | undefined {
  const match = /^(\d{1,5})(?: ?- ?(\d{1,5}))?$/.exec(text);
  if (!match) return undefined;
  const [first, last] = [Number(match[1]), Number(match[2] ?? match[1])];
  return first <= last && last < SLOT_COUNT ? [first, last] : undefined;
}

function formatRange([first, last]: SlotRange): string {
  return first === last ? String(first) : `${first}-${last}`;
}

/** The slots of some nodes, moves or jobs, together. */
export function slotsOf(parts: readonly { readonly slots: SlotSet }[]): SlotSet {
  return SlotSet.union(parts.map(({ slots }) => slots));
}

/** Their number, in which a slot that two of them have counts twice. */
export function slotTotal(parts: readonly { readonly slots: SlotSet }[]): number {
  return sumOf(parts, ({ slots }) => slots.size);
}

/** `slot 7` or `slots 0-99,512`. */
export function nameSlots(slots: SlotSet): string {
  return `${slots.size === 1 ? 'slot' : 'slots'} ${slots.brief()}`;
}
