const REMEMBERED = 2048;
const CELLS = 4 * REMEMBERED;

/**
 * Spots what a scan gives twice, in flat memory. A scan repeats itself only when the server's table
 * shrinks, and then only within the one bucket that its cursor has fallen into. So of the elements
 * that stay, few come between an element and its repeat, and a short memory is enough.
 */
export class Repeats {
  // Two hash tables take turns. A Set of large numbers would cost more than the digests do.
  private newer = new Float64Array(CELLS);
  private older?: Float64Array<ArrayBuffer>;
  private size = 0;

  isRepeat(digest: number): boolean {
    // 0 marks an empty cell.
    const entry = digest + 1;
    const cell = cellOf(this.newer, entry);
    if (this.newer[cell] === entry || this.older?.[cellOf(this.older, entry)] === entry)
      return true;
    this.newer[cell] = entry;
    if (++this.size === REMEMBERED) {
      [this.older, this.newer] = [this.newer, this.older?.fill(0) ?? new Float64Array(CELLS)];
      this.size = 0;
    }
    return false;
  }
}

/** The cell that holds this entry, or the empty one where it belongs. */
function cellOf(table: Float64Array, entry: number): number {
  let cell = entry & (CELLS - 1);
  while (table[cell] !== 0 && table[cell] !== entry) cell = (cell + 1) & (CELLS - 1);
  return cell;
}
