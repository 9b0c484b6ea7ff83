import { highest } from '../collections/ranking.js';
import { sum, sumOf } from '../collections/totals.js';
import type { LoadSources, SlotLoad } from '../keyspace/slot-load.js';
import { SLOT_COUNT, type SlotRange } from '../topology/slots.js';
import type { LargeKey, TagLoad } from './leaders.js';

export const LARGE_SHARD_GB = 25;
const SLOTS_A_BAR = 1024;

export interface ShardReading {
  readonly primary: string;
  readonly slotCount: number;
  readonly usedMemoryBytes: number;
  readonly load: SlotLoad;
  readonly largestKeys: readonly LargeKey[];
  readonly hashTags: readonly TagLoad[];
}

interface Amount {
  readonly keys: number;
  /** What the keys and their values take. */
  readonly memoryBytes: number;
}

export interface ShardLoad extends Amount {
  readonly primary: string;
  readonly slotCount: number;
  /** All that the server has allocated. */
  readonly usedMemoryBytes: number;
  /** It uses more than 25 GB. */
  readonly oversized: boolean;
  readonly sampledKeys: number;
  readonly sources: LoadSources;
}

export interface HotSlot extends Amount {
  readonly slot: number;
  readonly primary: string;
  readonly cpuMicroseconds: number | null;
  /** The greatest of its shares of the cluster's keys, memory and CPU time, from 0 to 1. */
  readonly share: number;
}

export interface Distribution extends Amount {
  /** `slot-stats` if every shard answered CLUSTER SLOT-STATS. Each shard has the details. */
  readonly source: 'slot-stats' | 'sampling';
  readonly sampledKeys: number;
  readonly shards: readonly ShardLoad[];
  readonly histogram: readonly (Amount & { readonly slots: SlotRange })[];
  readonly hotSlots: readonly HotSlot[];
  readonly hashTags: readonly TagLoad[];
  readonly largestKeys: readonly LargeKey[];
}

export function distributionOf(readings: readonly ShardReading[], top: number): Distribution {
  const shards = readings.map(({ primary, slotCount, usedMemoryBytes, load }) => ({
    primary,
    slotCount,
    keys: sum(load.keys.values()),
    memoryBytes: sum(load.memory.values()),
    usedMemoryBytes,
    oversized: usedMemoryBytes > LARGE_SHARD_GB * 1024 ** 3,
    sampledKeys: load.sampledKeys,
    sources: load.sources,
  }));
  const slots = readings.flatMap(busySlotsOf);
  const total = totalOf(shards);
  const cpu = sumOf(slots, (slot) => slot.cpuMicroseconds ?? 0);
  const withShares = slots.map((slot) => ({
    ...slot,
    share: Math.max(
      slot.keys / (total.keys || 1),
      slot.memoryBytes / (total.memoryBytes || 1),
      (slot.cpuMicroseconds ?? 0) / (cpu || 1),
    ),
  }));
  const byMemory = ({ memoryBytes }: { memoryBytes: number }): number => memoryBytes;
  const allStats = shards.every(({ sources }) => Object.values(sources).includes('slot-stats'));
  return {
    source: allStats ? 'slot-stats' : 'sampling',
    ...total,
    sampledKeys: sumOf(shards, (shard) => shard.sampledKeys),
    shards,
    histogram: Array.from({ length: SLOT_COUNT / SLOTS_A_BAR }, (_, bar) => ({
      slots: [bar * SLOTS_A_BAR, (bar + 1) * SLOTS_A_BAR - 1],
      ...totalOf(slots.filter(({ slot }) => Math.floor(slot / SLOTS_A_BAR) === bar)),
    })),
    hotSlots: highest(withShares, top, ({ share }) => share),
    hashTags: highest(
      readings.flatMap((shard) => shard.hashTags),
      top,
      byMemory,
    ),
    largestKeys: highest(
      readings.flatMap((shard) => shard.largestKeys),
      top,
      byMemory,
    ),
  };
}

function busySlotsOf({ primary, load }: ShardReading): Omit<HotSlot, 'share'>[] {
  const busy = new Set([...load.keys.keys(), ...load.memory.keys(), ...load.cpu.keys()]);
  return Array.from(busy, (slot) => ({
    slot,
    primary,
    keys: load.keys.get(slot) ?? 0,
    memoryBytes: load.memory.get(slot) ?? 0,
    cpuMicroseconds: load.sources.cpu === 'none' ? null : (load.cpu.get(slot) ?? 0),
  }));
}

function totalOf(parts: readonly Amount[]): Amount {
  return {
    keys: sumOf(parts, ({ keys }) => keys),
    memoryBytes: sumOf(parts, ({ memoryBytes }) => memoryBytes),
  };
}
