import { sumOf } from '../../collections/totals.js';

/** A primary that takes part, with a weight above 0. */
export interface Bin {
  readonly id: string;
  readonly weight: number;
}

/** A slot that carries load. */
export interface Item {
  readonly slot: number;
  readonly load: number;
  /** Undefined while its owner is one that must be drained. */
  bin: Bin | undefined;
}

/** The load in each of some bins, kept up as items move. */
export class Totals {
  private readonly loads = new Map<Bin | undefined, number>();

  constructor(items: readonly Item[]) {
    for (const { bin, load } of items) this.add(bin, load);
  }

  of(bin: Bin | undefined): number {
    return this.loads.get(bin) ?? 0;
  }

  /** For each unit of its weight, with `extra` added. */
  level(bin: Bin, extra = 0): number {
    return (this.of(bin) + extra) / bin.weight;
  }

  add(bin: Bin | undefined, load: number): void {
    this.loads.set(bin, this.of(bin) + load);
  }

  move(item: Item, to: Bin): void {
    this.add(item.bin, -item.load);
    this.add(to, item.load);
    item.bin = to;
  }
}

/** The level of each bin if the load could be split at will. */
export function meanLevel(items: readonly Item[], bins: readonly Bin[]): number {
  const load = sumOf(items, (item) => item.load);
  return load / sumOf(bins, ({ weight }) => weight);
}
