import { sumOf } from '../../collections/totals.js';
import { measureKeys } from '../../keyspace/key-sizes.js';
import type { NodeConnection } from '../../connection/node-connection.js';
import { databasesInUse } from '../../cluster/reads.js';
import { asBytes, asList } from '../../connection/replies.js';
import { SlotSet } from '../../topology/slots.js';
import type { EngineContext } from '../engine-context.js';
import type { Ends } from '../ends.js';
import type { KeyCarrier } from '../key-carrier.js';
import { SlotSizes } from '../slot-sizes.js';
import { requireMovableKeys } from './key-limit.js';
import { costOf } from './pacer.js';
import { Sender, type Load } from './sender.js';

// Of one slot, and of several slots together.
const LISTED_KEYS = { most: 2000, together: 1000 };
// In a slot with a larger key, the average says too little, so each key is measured.
const EVEN_KEY_BYTES = 32 * 1024;

/** Empties slots that are open. It lists and sizes the next keys while the last ones move. */
export class Drainer {
  private readonly slotSizes: SlotSizes;
  private readonly sender: Sender;

  constructor(
    private readonly ends: Ends,
    private readonly context: EngineContext,
    carrier: KeyCarrier,
  ) {
    this.slotSizes = SlotSizes.of(context.cluster);
    this.sender = new Sender(ends, context, carrier);
  }

  /** Gives the number of keys sent, which the replicas have. The caller must count what is left. */
  async drain(slots: SlotSet): Promise<number> {
    const { sender } = this;
    const before = await sender.landed();
    try {
      const source = this.context.cluster.connection(this.ends.source.id);
      for (const database of await databasesInUse(source)) await this.sendAll(database, slots);
      await sender.confirmed();
    } finally {
      // Whoever handles the trouble must find no MIGRATE in flight.
      await sender.landed();
    }
    return (await sender.landed()) - before;
  }

  private async sendAll(database: number, slots: SlotSet): Promise<void> {
    const { sender } = this;
    const source = this.context.cluster.connection(this.ends.source.id, database);
    const most = Math.max(LISTED_KEYS.most, this.context.options.batch);
    let half: Load[] = [];
    const flush = async (): Promise<void> => {
      if (half.length > 0) await sender.send(database, half);
      half = [];
    };
    for (let rest = slots; !rest.isEmpty;) {
      const group = [
        ...this.slotSizes.lowestWithin(rest, { keys: LISTED_KEYS.together, bytes: Infinity }),
      ];
      const lists = await source.batch(
        group.map((slot) => ['CLUSTER', 'GETKEYSINSLOT', slot, most]),
      );
      const crowded = group.filter((_, index) => asList(lists[index]).length === most);
      const before = crowded.length > 0 ? await sender.landed() : 0;
      for (const [index, slot] of group.entries()) {
        const keys = asList(lists[index]).map(asBytes);
        for (const load of this.loadsOf(keys, await this.sizesOf(source, database, slot, keys))) {
          if (sumOf(half, ({ cost }) => cost) + load.cost > sender.halfBudget) await flush();
          half.push(load);
        }
      }
      rest = rest.minus(SlotSet.of(group));
      if (crowded.length === 0) continue;
      // A slot is always listed from its start, so its next keys show only when these have left.
      await flush();
      if ((await sender.landed()) > before) rest = rest.plus(SlotSet.of(crowded));
    }
    await flush();
  }

  private async sizesOf(
    source: NodeConnection,
    database: number,
    slot: number,
    keys: readonly Buffer[],
  ): Promise<number[]> {
    const { complete, largest, bytes, keys: counted } = this.slotSizes.sizeOf(slot);
    const isEven = complete && (largest?.bytes ?? 0) <= EVEN_KEY_BYTES;
    if (isEven) return keys.map(() => bytes / Math.max(1, counted));
    const sizes = await measureKeys(source, keys);
    const sized = keys.map((key, index) => ({ database, key, bytes: sizes[index] ?? 0 }));
    requireMovableKeys(this.ends, sized);
    return sizes;
  }

  /** Loads of like size, since a small one at the end would cost a round trip of its own. */
  private *loadsOf(keys: readonly Buffer[], sizes: readonly number[]): Generator<Load> {
    let costLeft = sumOf(sizes, costOf);
    for (let start = 0; start < keys.length;) {
      const budget = this.sender.loadBudget;
      const share = costLeft / Math.ceil(costLeft / budget);
      const last = Math.min(keys.length, start + this.context.options.batch);
      let [end, bytes, cost] = [start, 0, 0];
      for (; end < last; end++) {
        const size = sizes[end] ?? 0;
        if (end > start && (cost >= share || cost + costOf(size) > budget)) break;
        bytes += size;
        cost += costOf(size);
      }
      yield { keys: keys.slice(start, end), bytes, cost };
      [start, costLeft] = [end, costLeft - cost];
    }
  }
}
