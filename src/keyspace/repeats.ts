const REMEMBERED = 4096;

/**
 * Spots what a scan gives twice, in flat memory. A scan repeats itself only when the server's table
 * shrinks, and then only within the one bucket that its cursor has fallen into. So of the elements
 * that stay, few come between an element and its repeat, and a short memory is enough.
 */
export class Repeats {
  private newer = new Set<number>();
  private older?: Set<number>;

  isRepeat(digest: number): boolean {
    if (this.older?.has(digest)) return true;
    const { size } = this.newer;
    if (this.newer.add(digest).size === size) return true;
    if (size >= REMEMBERED) [this.older, this.newer] = [this.newer, new Set()];
    return false;
  }
}
