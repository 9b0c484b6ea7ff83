import { randomBytes } from 'node:crypto';
import type { ClusterClient } from '../routing/cluster-client.js';
import { keyInSlots } from '../topology/key-in-slot.js';
import { nameSlots, SlotSet } from '../topology/slots.js';
import { problem, type Problem } from './problem.js';

const LIFETIME_MS = 600_000;

interface Canary {
  /** The last value that was acknowledged, and when it was sent. */
  acknowledged?: { readonly value: number; readonly at: number };
  /** Later values, up to this one, may or may not have been written. */
  sent: number;
}

/** Keys of rct's own, which must always hold the last value that was acknowledged. */
export class Canaries {
  private readonly prefix = `rct:canary:${randomBytes(8).toString('hex')}:`;
  private readonly bySlot = new Map<number, Canary>();
  private readonly wrong = new Set<number>();

  constructor(private readonly client: ClusterClient) {}

  get size(): number {
    return this.bySlot.size;
  }

  async write(slot: number): Promise<void> {
    const canary = this.bySlot.get(slot) ?? { sent: 0 };
    this.bySlot.set(slot, canary);
    const [value, at] = [++canary.sent, performance.now()];
    await this.client.call('SET', keyInSlots(this.prefix, [slot]), value, 'PX', LIFETIME_MS);
    canary.acknowledged = { value, at };
  }

  async check(slot: number): Promise<void> {
    const { acknowledged, sent = 0 } = this.bySlot.get(slot) ?? {};
    const reply = await this.client.call('GET', keyInSlots(this.prefix, [slot]));
    if (!acknowledged || performance.now() - acknowledged.at > LIFETIME_MS / 2) return;
    const value = Buffer.isBuffer(reply) ? Number(reply.toString()) : NaN;
    if (!(value >= acknowledged.value && value <= sent)) this.wrong.add(slot);
  }

  /** Removes the canaries of these slots. */
  async remove(slots: readonly number[]): Promise<void> {
    const written = slots.filter((slot) => this.bySlot.has(slot));
    await Promise.allSettled(
      written.map(async (slot) => {
        await this.client.call('DEL', keyInSlots(this.prefix, [slot]));
        this.bySlot.delete(slot);
      }),
    );
  }

  problems(): Problem[] {
    const slots = SlotSet.of(this.wrong);
    const message = `An acknowledged write to a canary key was lost or changed in ${nameSlots(slots)}.`;
    return slots.isEmpty ? [] : [problem('canary-lost', message, slots)];
  }
}
