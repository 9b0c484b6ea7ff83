import { sum, sumOf } from '../../collections/totals.js';
import { ReplyError } from '../../connection/node-errors.js';
import { allEnded, pause } from '../../connection/wait.js';
import type { EngineContext } from '../engine-context.js';
import type { Ends } from '../ends.js';
import { MOST_IN_FLIGHT, type KeyCarrier } from '../key-carrier.js';
import type { BurstPart } from './last-burst.js';
import { Pacer } from './pacer.js';

// To look at the source's latency, rct must leave it idle for a round trip.
const TRIP_EVERY = { leastMs: 50, trips: 100, mostMs: 250 };
const GAP_MS = 1;
// Replicas that take this long to confirm some keys may be cut off.
const SLOW_REPLICAS_MS = 200;
const UNKNOWN_OUTCOME =
  'A MIGRATE got no answer, and may still arrive. If a client deletes one of its keys before rct has sent it again, that key can come back.';

/** The keys of one MIGRATE. */
export interface Load {
  readonly keys: Buffer[];
  readonly bytes: number;
  readonly cost: number;
}

interface Flight {
  readonly cost: number;
  readonly sentAt: number;
  /** Gives how long it had the source to itself. */
  readonly landed: Promise<number>;
}

interface Half {
  readonly bytes: number;
  /** One key can be more than half a burst. No other is unconfirmed beside it. */
  readonly isOversized: boolean;
  readonly confirmed: Promise<void>;
}

/**
 * Sends keys half a burst at a time: one half moves while the replicas confirm the half before it.
 * So the source is kept busy, and no more than one burst is ever unconfirmed.
 */
export class Sender {
  private readonly pacer = new Pacer();
  private readonly flights = new Set<Flight>();
  private readonly halves: Half[] = [];
  private queue: Promise<unknown> = Promise.resolve();
  private carried: Promise<unknown> = Promise.resolve();
  private keysSent = 0;
  private trouble?: Error;
  private lastTrip = -Infinity;
  private lastLanding = 0;

  constructor(
    private readonly ends: Ends,
    private readonly context: EngineContext,
    private readonly carrier: KeyCarrier,
  ) {}

  /** The cost that `send` takes at a time. Under a rate, a burst is a tenth of a second's worth. */
  get halfBudget(): number {
    return Math.min(this.pacer.burstBudget, this.context.rate.keysPerSecond / 10) / 2;
  }

  get loadBudget(): number {
    return Math.min(this.pacer.budget, this.halfBudget);
  }

  /** Returns once these loads are queued. Trouble with them is thrown by a later call. */
  async send(database: number, loads: readonly Load[]): Promise<void> {
    const { rate, watch, lastBurst } = this.context;
    const keys = ([] as Buffer[]).concat(...loads.map((load) => load.keys));
    const bytes = sumOf(loads, (load) => load.bytes);
    const isOversized = keys.length === 1 && sumOf(loads, ({ cost }) => cost) > this.halfBudget;
    await rate.take(keys.length);
    const goesAlone = isOversized || this.halves.at(-1)?.isOversized;
    await this.awaitHalves(goesAlone ? 0 : 1);
    watch.requireRoom(bytes + sumOf(this.halves, (half) => half.bytes));
    const part = lastBurst.begin(this.ends.target, database, keys);
    const carried = this.carry(database, loads, part);
    this.carried = Promise.allSettled([this.carried, carried]).then(() => undefined);
    // The half before it may still hold the drainer up, and the copy must not wait for that.
    carried.catch(() => void part.keep());
    const confirmed = carried.then(() => this.confirm(part));
    confirmed.catch(this.noteTrouble);
    this.halves.push({ bytes, isOversized, confirmed });
  }

  /** Waits until no MIGRATE is queued or in flight. Gives the keys sent so far, and never throws. */
  async landed(): Promise<number> {
    await this.carried;
    return this.keysSent;
  }

  /** Waits until the replicas have all that was sent. */
  confirmed(): Promise<void> {
    return this.awaitHalves(0);
  }

  /** Takes a copy of the keys if the replicas are slow. */
  private async confirm(part: BurstPart): Promise<void> {
    const { watch, lastBurst } = this.context;
    const timer = setTimeout(() => void part.keep(), SLOW_REPLICAS_MS);
    lastBurst.confirm(await watch.confirm().finally(() => clearTimeout(timer)), part);
  }

  private async awaitHalves(mostLeft: number): Promise<void> {
    while (this.halves.length > mostLeft) await this.halves.shift()?.confirmed;
    if (this.trouble) throw this.trouble;
  }

  private async carry(database: number, loads: readonly Load[], part: BurstPart): Promise<void> {
    const busyMs = await allEnded(
      loads.map(async (load) => {
        const launching = this.queue.then(() => this.launch(database, load));
        this.queue = launching.catch(this.noteTrouble);
        const elapsedMs = await (await launching).landed;
        for (const key of load.keys) part.landed.push(key);
        return elapsedMs;
      }),
    );
    this.pacer.recordRun(
      sumOf(loads, ({ cost }) => cost),
      sum(busyMs),
    );
  }

  private async launch(database: number, { keys, cost }: Load): Promise<Flight> {
    await this.yieldToClients();
    await this.awaitRoomInFlight(cost);
    if (this.trouble) throw this.trouble;
    const sentAt = performance.now();
    const landed = this.carrier
      .carry(database, keys)
      .finally(() => this.flights.delete(flight))
      .then((moved) => {
        const since = Math.max(sentAt, this.lastLanding);
        this.lastLanding = performance.now();
        this.keysSent += moved;
        this.context.tally.add({ keys: moved });
        return this.lastLanding - since;
      });
    const flight: Flight = { cost, sentAt, landed };
    this.flights.add(flight);
    landed.catch(this.noteTrouble);
    return flight;
  }

  private async awaitRoomInFlight(cost: number): Promise<void> {
    for (const flight of this.flights) {
      const total = cost + sumOf([...this.flights], (each) => each.cost);
      const isJustSent = performance.now() - flight.sentAt < GAP_MS;
      if (this.flights.size >= MOST_IN_FLIGHT || total > MOST_IN_FLIGHT * this.pacer.budget) {
        await flight.landed;
      } else if (isJustSent && this.pacer.replyMs(flight.cost) > 1.5 * GAP_MS) {
        // Two that arrive together are answered together, and the source then waits for the next.
        // For quick ones, that wait is shorter than the gap.
        await pause(GAP_MS);
      }
    }
  }

  private async yieldToClients(): Promise<void> {
    const { leastMs, trips, mostMs } = TRIP_EVERY;
    const everyMs = Math.min(mostMs, Math.max(leastMs, trips * this.pacer.tripMs));
    if (performance.now() - this.lastTrip < everyMs) return;
    for (const { landed } of this.flights) await landed;
    const started = performance.now();
    await this.context.cluster.connection(this.ends.source.id).call('CLUSTER', 'MYID');
    const restMs = this.pacer.recordTrip(performance.now() - started);
    if (restMs > 0) await pause(restMs);
    this.lastTrip = performance.now();
  }

  private readonly noteTrouble = (error: unknown): void => {
    if (error instanceof ReplyError && error.prefix === 'IOERR') this.context.warn(UNKNOWN_OUTCOME);
    this.trouble ??= error instanceof Error ? error : new Error(String(error));
  };
}
