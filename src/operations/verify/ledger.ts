import { addTo, sum } from '../../collections/totals.js';
import type { Cluster } from '../../connection/cluster.js';
import { readInfo } from '../../connection/reads.js';
import { RctError } from '../../errors/rct-error.js';
import { count, listOf, quoteBytes } from '../../errors/wording.js';
import type { MoveWitness } from '../../migration/witness.js';
import type { Move } from '../../topology/move.js';
import type { ServerInfo } from '../../topology/server-info.js';
import { SlotSet, slotsOf } from '../../topology/slots.js';
import { isReachable, ownersOf, reachableNodes, type Topology } from '../../topology/topology.js';
import {
  activityBetween,
  addActivity,
  unexplained,
  UNKNOWN_ACTIVITY,
  type Activity,
} from './activity.js';
import { nameSlots, problem, type Problem } from './problem.js';
import { absentKeys, countKeys, nameKeys, type Holder, type NamedKey } from './roll-call.js';

/** `left` is the sum of the next four. */
export interface KeyAccount {
  /** What the sources held as each slot began to move. */
  left: number;
  arrived: number;
  expired: number;
  /** Missing, but no more than clients' commands in that time can have removed. */
  unconfirmed: number;
  lost: number;
  /** Of `left`, those that were followed by name. The rest were only counted. */
  named: number;
}

/** Slots that began to move together, and are not yet accounted for. */
interface Departure {
  readonly from: string;
  slots: SlotSet;
  readonly counters: ReadonlyMap<string, ServerInfo>;
  readonly counts: ReadonlyMap<number, number>;
  readonly keys: readonly NamedKey[];
}

// The ends' clocks may differ a little, and an atomic move carries absolute times.
const CLOCK_SLACK_MS = 500;

/**
 * Accounts for the keys that leave against those that arrive. Clients may remove keys meanwhile, so
 * a missing key is a loss only where the servers' own counters show that nothing else explains it.
 */
export class Ledger implements MoveWitness {
  readonly account: KeyAccount = {
    left: 0,
    arrived: 0,
    expired: 0,
    unconfirmed: 0,
    lost: 0,
    named: 0,
  };
  readonly problems: Problem[] = [];
  private departures: Departure[] = [];
  /** What each slot held just after its handover. */
  private readonly held = new Map<number, number>();
  private unaccounted = SlotSet.none;
  private trouble = '';
  private readonly atStart = new Map<string, ServerInfo>();

  constructor(private readonly cluster: Cluster) {}

  /** Replicas are read too, since one may be the primary by the end. */
  async open(topology: Topology): Promise<void> {
    await Promise.all(
      reachableNodes(topology).map(({ id }) =>
        this.attempt(async () => void this.atStart.set(id, (await this.holder(id)).info)),
      ),
    );
  }

  async beforeMove(part: Move): Promise<void> {
    // After trouble the first roll stands, because some of its keys have left already.
    const slots = part.slots.minus(slotsOf(this.departures));
    this.unaccounted = this.unaccounted.plus(part.slots);
    if (slots.isEmpty) return;
    await this.attempt(async () => {
      const [source, target] = await Promise.all([this.holder(part.from), this.holder(part.to)]);
      const counts = await countKeys(source, slots);
      const keys = await nameKeys(source, counts);
      const named = new Map<number, number>();
      for (const { slot } of keys) addTo(named, slot, 1);
      for (const [slot, amount] of named) counts.set(slot, Math.max(amount, counts.get(slot) ?? 0));
      const counters = new Map([source, target].map(({ id, info }) => [id, info]));
      this.departures.push({ from: part.from, slots, counters, counts, keys });
    });
  }

  async afterMove(part: Move): Promise<void> {
    for (const departure of this.departures) await this.attempt(() => this.settle(departure, part));
    this.departures = this.departures.filter(({ slots }) => !slots.isEmpty);
  }

  /** Settles what trouble left open, and checks that the new owners still hold what arrived. */
  async close(topology: Topology): Promise<void> {
    for (const { id, slots } of ownersOf(topology).filter(isReachable)) {
      for (const departure of this.departures) {
        await this.attempt(() => this.settle(departure, { from: departure.from, to: id, slots }));
      }
      await this.attempt(() => this.recount(id, slots.intersect(SlotSet.of(this.held.keys()))));
    }
    const slots = this.unaccounted.plus(SlotSet.of(this.held.keys()));
    if (slots.isEmpty) return;
    const message = `The keys of ${nameSlots(slots)} could not be accounted for. ${this.trouble}`;
    this.problems.push(problem('not-verified', message.trim(), slots));
  }

  private async settle(departure: Departure, { from, to, slots: owned }: Move): Promise<void> {
    const slots = departure.slots.intersect(owned);
    if (slots.isEmpty) return;
    const target = await this.holder(to);
    const keys = departure.keys.filter(({ slot }) => slots.has(slot));
    const absent = await absentKeys(target, keys);
    const counts = await countKeys(target, slots);
    const now = performance.now() + CLOCK_SLACK_MS;
    const missing = absent.filter(({ expiresAt }) => expiresAt > now);
    const missingBySlot = new Map<number, number>();
    for (const { slot } of missing) addTo(missingBySlot, slot, 1);
    let left = 0;
    // Where no key expires, a count that fell shows a loss among the keys that were not named.
    const canCount = !hasExpiringKeys(departure.counters.get(departure.from));
    for (const slot of slots) {
      const before = departure.counts.get(slot) ?? 0;
      const shortfall = canCount ? before - (counts.get(slot) ?? 0) : 0;
      if (shortfall > (missingBySlot.get(slot) ?? 0)) missingBySlot.set(slot, shortfall);
      left += before;
    }
    const gone = sum(missingBySlot.values());
    let lost = 0;
    if (gone > 0) {
      const since = (id: string): Promise<Activity> =>
        this.activity(id, departure.counters.get(id));
      const activity = addActivity(await since(from), await since(to));
      // Named keys are excused by their own times, unless a write can have shortened those.
      const expired = activity.writes > 0 ? activity.expired : 0;
      lost = this.judge(missingBySlot, { ...activity, expired }, 'did not arrive', missing);
    }

    const { account } = this;
    const expired = absent.length - missing.length;
    account.left += left;
    account.named += keys.length;
    account.arrived += left - expired - gone;
    account.expired += expired;
    account.unconfirmed += gone - lost;
    account.lost += lost;
    for (const [slot, amount] of counts) this.held.set(slot, amount);
    departure.slots = departure.slots.minus(slots);
    this.unaccounted = this.unaccounted.minus(slots);
  }

  private async recount(id: string, slots: SlotSet): Promise<void> {
    if (slots.isEmpty) return;
    const counts = await countKeys(await this.holder(id), slots);
    const fallen = [...slots]
      .map((slot) => [slot, (this.held.get(slot) ?? 0) - (counts.get(slot) ?? 0)] as const)
      .filter(([, amount]) => amount > 0);
    if (fallen.length > 0) {
      const lost = this.judge(new Map(fallen), await this.activity(id), 'vanished after arriving');
      const ofOurs = Math.min(lost, this.account.arrived);
      this.account.arrived -= ofOurs;
      this.account.lost += ofOurs;
    }
    for (const slot of slots) this.held.delete(slot);
  }

  /** Records a problem if more keys are missing than the activity explains, and says how many. */
  private judge(
    missingBySlot: ReadonlyMap<number, number>,
    activity: Activity,
    fate: string,
    examples: readonly NamedKey[] = [],
  ): number {
    const lost = unexplained(missingBySlot.values(), activity);
    if (lost === 0) return 0;
    const slots = SlotSet.of(missingBySlot.keys());
    const names = listOf(examples.slice(0, 3).map(({ key }) => quoteBytes(key, 40)));
    const message = [
      `At least ${count(lost, 'key')} of ${nameSlots(slots)} ${fate}, which no delete or expiry explains.`,
      ...(names ? [`The missing keys include ${names}.`] : []),
      ...(activity.evicted > 0
        ? [`Meanwhile eviction took ${count(activity.evicted, 'key')}.`]
        : []),
    ];
    this.problems.push(problem('keys-lost', message.join(' '), slots));
    return lost;
  }

  private async activity(id: string, since = this.atStart.get(id)): Promise<Activity> {
    const activity = await this.attempt(async () => {
      const { info } = await this.holder(id);
      return activityBetween(this.cluster.connection(id), since, info);
    });
    return activity ?? UNKNOWN_ACTIVITY;
  }

  private async holder(id: string): Promise<Holder> {
    return { cluster: this.cluster, id, info: await readInfo(this.cluster.connection(id), 'ALL') };
  }

  // A witness must not stop a move. What it could not see shows at the end.
  private async attempt<T>(work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof RctError)) throw error;
      this.trouble = error.message;
      return undefined;
    }
  }
}

function hasExpiringKeys(info: ServerInfo | undefined): boolean {
  const databases = [...(info?.keysByDatabase.keys() ?? [])];
  return databases.some((db) => !info?.fields.get(`db${db}`)?.includes(',expires=0,'));
}
