import { SlotSet } from './slots.js';

/** Sorts slots, one at a time, into a set for each key. */
export class SlotPiles<K> {
  private readonly piles = new Map<K, number[]>();

  add(key: K, slot: number): void {
    const pile = this.piles.get(key);
    if (pile) pile.push(slot);
    else this.piles.set(key, [slot]);
  }

  entries(): [K, SlotSet][] {
    return [...this.piles].map(([key, slots]) => [key, SlotSet.of(slots)]);
  }
}
