import { addTo, sum } from '../../collections/totals.js';
import type { Cluster } from '../../cluster/cluster.js';
import { readInfo } from '../../cluster/reads.js';
import { ConnectionError } from '../../connection/node-errors.js';
import { failure, RctError } from '../../errors/rct-error.js';
import { keySlot } from '../../topology/key-slot.js';
import type { Move } from '../../topology/move.js';
import type { ServerInfo } from '../../topology/server-info.js';
import { nameSlots, SlotSet, slotsOf } from '../../topology/slots.js';
import { isReachable, ownersOf, type ClusterNode, type Topology } from '../../topology/topology.js';
import {
  activityBetween,
  addActivity,
  NO_ACTIVITY,
  oneKeyEach,
  UNKNOWN_ACTIVITY,
  type Activity,
} from './activity.js';
import {
  absentKeys,
  countKeys,
  lostTogether,
  nameKeys,
  type Holder,
  type NamedKey,
  type SentKeys,
} from './named-keys.js';
import { Verdicts } from './verdicts.js';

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

interface LedgerOptions {
  /** Every key is counted. Of each window or job, at most this many are also followed by name. */
  readonly mostNames: number;
  /** A source that is a full cache evicts keys with or without the move. */
  readonly excusesSourceEvictions?: boolean;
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
const TRIES = 3;

/**
 * Accounts for the keys that leave against those that arrive. Clients may remove keys meanwhile, so
 * a missing key is a loss only where the servers' own counters show that nothing else explains it.
 */
export class Ledger {
  readonly account: KeyAccount = {
    left: 0,
    arrived: 0,
    expired: 0,
    unconfirmed: 0,
    lost: 0,
    named: 0,
  };
  readonly verdicts = new Verdicts();
  /** Hears of a target that has lost keys though it did not fail over, and so may lose more. */
  onLeak?: () => void;
  private departures: Departure[] = [];
  /** What each slot held just after its handover. */
  private readonly held = new Map<number, number>();
  private readonly atRisk = new Map<readonly Buffer[], SentKeys>();
  private unaccounted = SlotSet.none;
  private trouble = '';
  private readonly atStart = new Map<string, ServerInfo>();

  constructor(
    private readonly cluster: Cluster,
    private readonly options: LedgerOptions,
  ) {}

  /** Replicas are read too, since one may be the primary by the end. */
  async open(nodes: readonly ClusterNode[]): Promise<void> {
    await Promise.all(
      nodes
        .filter(isReachable)
        .map(({ id }) =>
          this.attempt(async () => void this.atStart.set(id, (await this.holder(id)).info)),
        ),
    );
  }

  /** `from` and `to` are the primaries of this moment. */
  async beforeMove(part: Move): Promise<void> {
    // After trouble the first count stands, because some of its keys have left already.
    const slots = part.slots.minus(slotsOf(this.departures));
    this.unaccounted = this.unaccounted.plus(part.slots);
    if (slots.isEmpty) return;
    await this.attempt(async () => {
      const [source, target] = await Promise.all([this.holder(part.from), this.holder(part.to)]);
      const counts = await countKeys(source, slots);
      const keys = await nameKeys(source, counts, this.options.mostNames);
      for (const [slot, amount] of countBySlot(keys))
        counts.set(slot, Math.max(amount, counts.get(slot) ?? 0));
      const counters = new Map([source, target].map(({ id, info }) => [id, info]));
      this.departures.push({ from: part.from, slots, counters, counts, keys });
    });
  }

  /** These keys were sent to a target that then gave no sign of having passed them on. */
  noteAtRisk(bursts: readonly SentKeys[]): void {
    for (const burst of bursts) this.atRisk.set(burst.keys, burst);
  }

  /** Call it once the target owns the slots. Slots that are accounted for are passed over. */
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
    this.verdicts.shortfalls.push({ code: 'not-verified', message: message.trim(), slots });
  }

  private async settle(departure: Departure, { from, to, slots: owned }: Move): Promise<void> {
    const slots = departure.slots.intersect(owned);
    if (slots.isEmpty) return;
    const target = await this.holder(to);
    const keys = departure.keys.filter(({ slot }) => slots.has(slot));
    const [absent, counts] = await Promise.all([
      absentKeys(target, keys),
      countKeys(target, slots),
    ]);
    const now = performance.now() + CLOCK_SLACK_MS;
    const missing = absent.filter(({ expiresAt }) => expiresAt > now);
    const due = absent.filter(({ expiresAt }) => expiresAt <= now);
    const [missingBySlot, expiredBySlot] = [countBySlot(missing), countBySlot(due)];
    let left = 0;
    // A count that fell shows a loss among the keys that were not named.
    for (const slot of slots) {
      const before = departure.counts.get(slot) ?? 0;
      const shortfall = before - (counts.get(slot) ?? 0) - (expiredBySlot.get(slot) ?? 0);
      if (shortfall > (missingBySlot.get(slot) ?? 0)) missingBySlot.set(slot, shortfall);
      left += before;
    }
    const gone = sum(missingBySlot.values());
    let lost = 0;
    if (gone > 0) {
      const wasReplaced = !departure.counters.has(to);
      const withTarget = wasReplaced ? await lostTogether(target, this.atRiskIn(slots, due)) : [];
      const since = (id: string): Promise<Activity> =>
        this.activity(id, departure.counters.get(id));
      const atSource = await since(from);
      const excused = this.options.excusesSourceEvictions ? atSource.evicted : 0;
      const both = addActivity(
        { ...atSource, keyRemovals: atSource.keyRemovals + excused },
        await since(to),
      );
      // After a failover, a lost burst is the likelier cause than a call that removed many keys.
      const activity = wasReplaced ? oneKeyEach(both) : both;
      // Named keys are excused by their own times, unless a write can have shortened those.
      const expired = activity.writes > 0 || keys.length < left ? activity.expired : 0;
      lost = this.verdicts.judge(
        missingBySlot,
        { ...activity, expired },
        'did not arrive',
        missing,
      );
      if (lost > 0 && !wasReplaced) this.onLeak?.();
      if (lost === 0 && withTarget.length > 0) {
        const bySlot = countBySlot(withTarget.slice(0, gone));
        const unnamed = { ...NO_ACTIVITY, expired: keys.length < left ? expired : 0 };
        lost = this.verdicts.judge(
          bySlot,
          unnamed,
          'went with the target that was replaced',
          withTarget,
        );
      }
    }

    const { account } = this;
    account.left += left;
    account.named += keys.length;
    account.arrived += left - due.length - gone;
    account.expired += due.length;
    account.unconfirmed += gone - lost;
    account.lost += lost;
    for (const [slot, amount] of counts) this.held.set(slot, amount);
    departure.slots = departure.slots.minus(slots);
    this.unaccounted = this.unaccounted.minus(slots);
  }

  /** Each burst's keys in these slots, without those that were due to expire. */
  private atRiskIn(slots: SlotSet, due: readonly NamedKey[]): NamedKey[][] {
    const expired = new Set(due.map(({ key }) => key.toString('latin1')));
    return [...this.atRisk.values()].map(({ database, keys }) =>
      keys
        .map((key) => ({ database, key, slot: keySlot(key), expiresAt: Infinity }))
        .filter(({ key, slot }) => slots.has(slot) && !expired.has(key.toString('latin1'))),
    );
  }

  private async recount(id: string, slots: SlotSet): Promise<void> {
    if (slots.isEmpty) return;
    const holder = await this.holder(id);
    const counts = await countKeys(holder, slots);
    const fallen = [...slots]
      .map((slot) => [slot, (this.held.get(slot) ?? 0) - (counts.get(slot) ?? 0)] as const)
      .filter(([, amount]) => amount > 0);
    if (fallen.length > 0) {
      const runId = this.atStart.get(id)?.runId ?? holder.info.runId;
      const isReborn = runId !== holder.info.runId && holder.info.fields.get('aof_enabled') !== '1';
      const lost = isReborn
        ? this.verdicts.judge(
            new Map(fallen),
            NO_ACTIVITY,
            'vanished when their new owner restarted',
          )
        : this.verdicts.judge(new Map(fallen), await this.activity(id), 'vanished after arriving');
      const ofOurs = Math.min(lost, this.account.arrived);
      this.account.arrived -= ofOurs;
      this.account.lost += ofOurs;
    }
    for (const slot of slots) this.held.delete(slot);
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
  private async attempt<T>(work: () => Promise<T>, triesLeft = TRIES): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof RctError)) throw error;
      // A node that hangs up is most often still there, and the next command dials it again.
      const isCut = error instanceof ConnectionError && error.trouble === 'unreachable';
      if (isCut && triesLeft > 1) return this.attempt(work, triesLeft - 1);
      this.trouble = error.message;
      return undefined;
    }
  }
}

function countBySlot(keys: readonly NamedKey[]): Map<number, number> {
  const counts = new Map<number, number>();
  for (const { slot } of keys) addTo(counts, slot, 1);
  return counts;
}

export function keysMissing(message: string): RctError {
  return failure(
    'keys-missing',
    message,
    "Running the command again brings no key back: restore them from a backup. The logs of these slots' shards show the cause, such as a crash, a failover or a rejected write.",
  );
}
