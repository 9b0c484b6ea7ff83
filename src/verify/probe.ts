import { createHistogram } from 'node:perf_hooks';
import { pause } from '../connection/wait.js';
import { RctError } from '../errors/rct-error.js';
import { count } from '../text/wording.js';
import type { ClusterClient } from '../routing/cluster-client.js';
import { nameSlots, SlotSet, slotsOf } from '../topology/slots.js';
import { ownersOf, primariesOf, type Topology } from '../topology/topology.js';
import type { Canaries } from './canaries.js';
import { problem, type Problem } from './problem.js';
import { probeKey } from './serving.js';

/** What a client saw during an operation. */
export interface ProbeReport {
  readonly requests: number;
  /** Requests that failed for good, or whose outcome is unknown. */
  readonly errors: number;
  /** Errors that passed, such as CLUSTERDOWN or a lost connection. */
  readonly retries: number;
  readonly moved: number;
  readonly ask: number;
  readonly latencyMs: { readonly p50: number; readonly p99: number; readonly max: number };
  /** The longest time for which some shard's slots gave no answer. */
  readonly longestGapMs: number;
}

/** Slots of one shard at the start. Each lane has its own loop, so a stall holds up no other. */
interface Lane {
  readonly slots: readonly number[];
  /** False until it first answers, for a shard that was down before the operation. */
  isUp: boolean;
  answeredAt: number;
  running?: Promise<void>;
}

const SLOTS_A_SAMPLE = 64;
const LEAST_PAUSE_MS = 5;

/** Uses a cluster as an application would, from `start` until `stop`. */
export class Probe {
  private readonly lanes: Lane[];
  private readonly latencyUs = createHistogram();
  private readonly failedSlots = new Set<number>();
  private firstFailure = '';
  private counts = { requests: 0, errors: 0, longestGapMs: 0 };
  private stopping = false;

  constructor(
    private readonly client: ClusterClient,
    private readonly canaries: Canaries | undefined,
    topology: Topology,
    moving: SlotSet,
  ) {
    const owners = ownersOf(topology);
    this.lanes = owners.map(({ slots, report }) => ({
      slots: [...new Set([...sample(slots.intersect(moving)), ...sample(slots)])],
      isUp: report?.clusterOk ?? false,
      answeredAt: 0,
    }));
  }

  async start(): Promise<void> {
    const { canaries } = this;
    const slots = this.lanes.flatMap((lane) => (lane.isUp ? lane.slots : []));
    if (canaries) await Promise.all(slots.map((slot) => canaries.write(slot)));
    for (const lane of this.lanes) {
      lane.answeredAt = performance.now();
      lane.running = this.run(lane);
    }
  }

  /** Asks once more for each slot that has a live owner at the end. */
  async finish(topology: Topology): Promise<{ report: ProbeReport; problems: Problem[] }> {
    this.stopping = true;
    const serving = primariesOf(topology).filter(({ report }) => report?.clusterOk);
    const served = slotsOf(serving);
    await Promise.all(
      this.lanes.map(async (lane) => {
        const slots = lane.slots.filter((slot) => served.has(slot));
        const dead = lane.isUp ? lane.slots.filter((slot) => !served.has(slot)) : [];
        for (const slot of dead)
          this.fail(slot, 'Its shard was still down when the operation ended.');
        if (slots.length < lane.slots.length) {
          this.noteGap(lane);
          return;
        }
        await lane.running;
        lane.isUp = true;
        await Promise.all(slots.map((slot) => this.read(lane, slot)));
      }),
    );
    const slots = SlotSet.of(this.failedSlots);
    const message = `Probes of ${nameSlots(slots)} failed, with ${count(this.counts.errors, 'error')} in all. ${this.firstFailure}`;
    const problems = slots.isEmpty ? [] : [problem('probe-failed', message, slots)];
    return { report: this.report(), problems };
  }

  /** Ends the loops, and removes each canary once no write to it can be under way. */
  async stop(): Promise<void> {
    this.stopping = true;
    await Promise.all(
      this.lanes.map(async (lane) => {
        if (!lane.isUp) return;
        await lane.running;
        await this.canaries?.remove(lane.slots);
      }),
    );
  }

  private async run(lane: Lane): Promise<void> {
    const { canaries } = this;
    for (let turn = 0; !this.stopping; turn++) {
      const slot = lane.slots[turn % lane.slots.length] ?? 0;
      // A write would cover up a loss that a failed read has not seen.
      const wasRead = await this.read(lane, slot);
      if (wasRead && canaries) await this.request(lane, slot, () => canaries.write(slot));
      await pause(Math.max(LEAST_PAUSE_MS, this.lanes.length));
    }
  }

  private read(lane: Lane, slot: number): Promise<boolean> {
    return this.request(
      lane,
      slot,
      () => this.canaries?.check(slot) ?? this.client.call('EXISTS', probeKey(slot)),
    );
  }

  private async request(lane: Lane, slot: number, send: () => Promise<unknown>): Promise<boolean> {
    const started = performance.now();
    this.counts.requests++;
    try {
      await send();
    } catch (error) {
      if (!(error instanceof RctError)) throw error;
      this.counts.errors++;
      // A connection that closes under a write is part of some failovers, and breaks no promise.
      if (lane.isUp && error.code !== 'outcome-unknown') this.fail(slot, error.message);
      return false;
    }
    this.latencyUs.record(Math.ceil((performance.now() - started) * 1000) || 1);
    this.noteGap(lane);
    lane.answeredAt = performance.now();
    lane.isUp = true;
    return true;
  }

  private noteGap({ answeredAt }: Lane): void {
    const gapMs = Math.round(performance.now() - answeredAt);
    this.counts.longestGapMs = Math.max(this.counts.longestGapMs, gapMs);
  }

  private fail(slot: number, cause: string): void {
    this.failedSlots.add(slot);
    this.firstFailure ||= cause;
  }

  private report(): ProbeReport {
    const { retries, moved, ask } = this.client.stats;
    const at = (percent: number): number =>
      Math.round(this.latencyUs.percentile(percent) / 10) / 100;
    const latencyMs = { p50: at(50), p99: at(99), max: at(100) };
    return { ...this.counts, retries, moved, ask, latencyMs };
  }
}

function sample(slots: SlotSet): number[] {
  const step = Math.ceil(slots.size / SLOTS_A_SAMPLE);
  return [...slots].filter((_, index) => index % step === 0);
}
