/** First in, first out. An array's `shift` would copy the whole of a long one. */
export class Queue<T> {
  length = 0;
  private ring = new Array<T | undefined>(4).fill(undefined);
  private head = 0;

  get first(): T | undefined {
    return this.ring[this.head];
  }

  push(item: T): void {
    if (this.length === this.ring.length) this.grow();
    this.ring[(this.head + this.length++) & (this.ring.length - 1)] = item;
  }

  unshift(item: T): void {
    if (this.length === this.ring.length) this.grow();
    this.head = (this.head - 1) & (this.ring.length - 1);
    this.ring[this.head] = item;
    this.length++;
  }

  shift(): T | undefined {
    if (this.length === 0) return undefined;
    const item = this.ring[this.head];
    this.ring[this.head] = undefined;
    this.head = (this.head + 1) & (this.ring.length - 1);
    this.length--;
    return item;
  }

  takeAll(): T[] {
    return Array.from({ length: this.length }, () => this.shift() as T);
  }

  private grow(): void {
    const { ring, head } = this;
    this.ring = ring.slice(head).concat(ring.slice(0, head), ring.slice().fill(undefined));
    this.head = 0;
  }
}
