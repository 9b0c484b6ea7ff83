import { sum, sumOf } from '../../collections/totals.js';
import type { NodeConnection } from '../../connection/node-connection.js';
import { databasesInUse } from '../../connection/reads.js';
import { asBytes, asList } from '../../connection/replies.js';
import { allEnded, pause } from '../../connection/wait.js';
import { SlotSet } from '../../topology/slots.js';
import type { MoveContext } from '../context.js';
import type { Ends } from '../ends.js';
import type { KeyCarrier } from '../key-carrier.js';
import { measureKeys, SlotSurvey } from '../slot-survey.js';
import type { TargetWatch } from '../target-watch.js';
import { requireMovableKeys } from './key-limit.js';
import { costOf, Pacer } from './pacer.js';

const LISTED_KEYS = 2000;
// In a slot with a larger key, the average says too little, so each key is measured.
const EVEN_KEY_BYTES = 32 * 1024;
// Between bursts, rct looks at the target and at the source's latency.
const LOADS_A_BURST = 12;
const TRIP_EVERY_MS = 50;

/** The keys of one MIGRATE. */
interface Load {
  readonly keys: Buffer[];
  bytes: number;
  cost: number;
}

/** Empties slots that are open, in short bursts, so that the source's clients stay served. */
export class Drainer {
  private readonly pacer = new Pacer();
  private readonly survey: SlotSurvey;
  private lastTrip = -Infinity;

  constructor(
    private readonly ends: Ends,
    private readonly context: MoveContext,
    private readonly carrier: KeyCarrier,
    private readonly watch: TargetWatch,
  ) {
    this.survey = SlotSurvey.of(context.cluster);
  }

  /** Gives the number of keys sent. The caller must still count what is left. */
  async drain(slots: SlotSet): Promise<number> {
    const { cluster, options } = this.context;
    const listed = Math.max(LISTED_KEYS, options.batch);
    let sent = 0;
    for (const database of await databasesInUse(cluster.connection(this.ends.source.id))) {
      const source = cluster.connection(this.ends.source.id, database);
      for (let rest = slots; !rest.isEmpty;) {
        const group = [...this.survey.lowestWithin(rest, { keys: listed, bytes: Infinity })];
        const replies = await source.batch(
          group.map((slot) => ['CLUSTER', 'GETKEYSINSLOT', slot, listed]),
        );
        const lists = new Map(group.map((slot, i) => [slot, asList(replies[i]).map(asBytes)]));
        const sentNow = await this.send(source, database, lists);
        sent += sentNow;
        const hasMore = (slot: number): boolean =>
          sentNow > 0 && lists.get(slot)?.length === listed;
        rest = rest.minus(SlotSet.of(group.filter((slot) => !hasMore(slot))));
      }
    }
    return sent;
  }

  private async send(
    source: NodeConnection,
    database: number,
    lists: ReadonlyMap<number, readonly Buffer[]>,
  ): Promise<number> {
    let burst: Load[] = [];
    let [cost, sent] = [0, 0];
    for (const [slot, keys] of lists) {
      for (const load of this.loadsOf(keys, await this.sizesOf(source, database, slot, keys))) {
        if (cost + load.cost > this.burstBudget && burst.length > 0) {
          sent += await this.fire(source, database, burst);
          [burst, cost] = [[], 0];
        }
        burst.push(load);
        cost += load.cost;
      }
    }
    return burst.length === 0 ? sent : sent + (await this.fire(source, database, burst));
  }

  // Under a rate, a burst is at most a tenth of a second's worth.
  private get burstBudget(): number {
    return Math.min(LOADS_A_BURST * this.pacer.budget, this.context.rate.keysPerSecond / 10);
  }

  private get budget(): number {
    return Math.min(this.pacer.budget, this.burstBudget);
  }

  private async sizesOf(
    source: NodeConnection,
    database: number,
    slot: number,
    keys: readonly Buffer[],
  ): Promise<number[]> {
    const { complete, largest, bytes, keys: counted } = this.survey.sizeOf(slot);
    const isEven = complete && (largest?.bytes ?? 0) <= EVEN_KEY_BYTES;
    if (isEven) return keys.map(() => bytes / Math.max(1, counted));
    const sizes = await measureKeys(source, keys);
    const sized = keys.map((key, index) => ({ database, key, bytes: sizes[index] ?? 0 }));
    requireMovableKeys(this.ends, sized);
    return sizes;
  }

  private *loadsOf(keys: readonly Buffer[], sizes: readonly number[]): Generator<Load> {
    let load: Load = { keys: [], bytes: 0, cost: 0 };
    for (const [index, key] of keys.entries()) {
      const bytes = sizes[index] ?? 0;
      const isFull =
        load.keys.length >= this.context.options.batch || load.cost + costOf(bytes) > this.budget;
      if (isFull && load.keys.length > 0) {
        yield load;
        load = { keys: [], bytes: 0, cost: 0 };
      }
      load.keys.push(key);
      load.bytes += bytes;
      load.cost += costOf(bytes);
    }
    if (load.keys.length > 0) yield load;
  }

  private async fire(source: NodeConnection, database: number, burst: Load[]): Promise<number> {
    await this.context.rate.take(sumOf(burst, ({ keys }) => keys.length));
    await Promise.all([
      this.watch.keepPace(sumOf(burst, ({ bytes }) => bytes)),
      this.yieldToClients(source),
    ]);
    const started = performance.now();
    const carried = burst.map(async ({ keys }) => {
      const moved = await this.carrier.carry(database, keys);
      this.context.tally.add({ keys: moved });
      return moved;
    });
    const sent = sum(await allEnded(carried));
    this.pacer.recordBurst(
      sumOf(burst, ({ cost }) => cost),
      performance.now() - started,
    );
    return sent;
  }

  private async yieldToClients(source: NodeConnection): Promise<void> {
    const started = performance.now();
    if (started - this.lastTrip < TRIP_EVERY_MS) return;
    await source.call('CLUSTER', 'MYID');
    const restMs = this.pacer.recordTrip(performance.now() - started);
    if (restMs > 0) await pause(restMs);
    this.lastTrip = performance.now();
  }
}
