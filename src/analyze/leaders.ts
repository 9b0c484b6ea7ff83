import { highest } from '../collections/ranking.js';
import type { SampledKey } from '../keyspace/sample-keys.js';
import { hashTag } from '../topology/key-slot.js';

export interface LargeKey {
  readonly key: Buffer;
  readonly database: number;
  readonly slot: number;
  readonly type: string;
  readonly memoryBytes: number;
}

export interface TagLoad {
  readonly tag: Buffer;
  readonly slot: number;
  readonly keys: number;
  readonly memoryBytes: number;
}

/** The largest keys and the heaviest hash tags of one shard's sample. */
export class Leaders {
  private keys: SampledKey[] = [];
  private readonly tags = new Map<string, { slot: number; keys: number; bytes: number }>();

  constructor(private readonly top: number) {}

  add(sample: SampledKey): void {
    if (this.keys.push(sample) >= 4 * this.top) this.keys = this.largestKeys();
    const tag = hashTag(sample.key);
    if (!tag) return;
    const name = Buffer.from(tag).toString('latin1');
    const total = this.tags.get(name) ?? { slot: sample.slot, keys: 0, bytes: 0 };
    total.keys += sample.weight;
    total.bytes += sample.weight * sample.bytes;
    this.tags.set(name, total);
  }

  largestKeys(): SampledKey[] {
    return highest(this.keys, this.top, ({ bytes }) => bytes);
  }

  hashTags(): TagLoad[] {
    return highest([...this.tags], this.top, ([, { bytes }]) => bytes).map(([name, total]) => ({
      tag: Buffer.from(name, 'latin1'),
      slot: total.slot,
      keys: Math.round(total.keys),
      memoryBytes: Math.round(total.bytes),
    }));
  }
}
