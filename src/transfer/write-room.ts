import { readInfo } from '../cluster/reads.js';
import type { Session } from '../cluster/session.js';
import { addTo, sumOf } from '../collections/totals.js';
import { Turns } from '../collections/turns.js';
import type { Command } from '../connection/replies.js';
import type { DumpedKey } from '../keyspace/dump-keys.js';
import { uncompressedListBytes } from '../keyspace/payload-reader.js';
import { required } from '../errors/rct-error.js';
import { bufferLimits } from '../topology/buffer-limits.js';
import { requireFit } from '../topology/fitness/index.js';
import { roomUnderLimit, withMargin } from '../topology/memory.js';
import {
  isReachable,
  replicasOf,
  type ClusterNode,
  type ReachableNode,
  type Topology,
} from '../topology/topology.js';

// Left for connections.
const RESERVE = 192 * 1024;
const TABLE_BYTES_A_KEY = 16;
const BYTES_AN_ARGUMENT = 64;
const AMPLE = 32 * 1024 * 1024;
const MOST_UNREPLICATED = 32 * 1024 * 1024;
// A value can take several times its memory at the source, where encodings are set otherwise.
const SHARE_A_LOOK = 1 / 8;
// Other clients fill the same memory.
const FRESH_FOR_MS = 100;

/** What one write asks of its primary. */
export interface Load {
  readonly owner: ReachableNode;
  /** The memory that stays taken. */
  readonly stored: number;
  /** The size of the command. */
  readonly sent: number;
}

export function loadOfKey(
  { key, payload, recipe, bytes = 0 }: DumpedKey,
  owner: ReachableNode,
): Load {
  // A recipe runs in a script, which holds a further copy of it.
  const value = recipe ? 2 * sumOf(recipe, ({ length }) => length) : (payload?.length ?? 0);
  const stored = Math.max(bytes, payload ? uncompressedListBytes(payload) : 0);
  return { owner, stored, sent: key.length + value + BYTES_AN_ARGUMENT };
}

export function loadOfCommands(commands: readonly Command[], owner: ReachableNode): Load {
  const parts = commands.flat();
  const sent = sumOf(parts, (part) => (Buffer.isBuffer(part) ? part.length : 0));
  return { owner, stored: sent + parts.length * BYTES_AN_ARGUMENT, sent };
}

/** A command lies in the query buffer, in its arguments and in the replication backlog at once. */
function costOf({ stored, sent }: Load): number {
  return stored + 2 * sent;
}

function obeysMaxMemory(replica: ClusterNode): replica is ReachableNode {
  return isReachable(replica) && replica.report.settings.get('replica-ignore-maxmemory') === 'no';
}

/** Holds writes back, so that no node passes its `maxmemory` and no replica falls far behind. */
export class WriteRoom {
  private readonly turns = new Turns();
  private readonly inFlight = new Set<Promise<unknown>>();
  /** By the ID of a primary: what may be written before the next look at its shard. */
  private readonly credit = new Map<string, number>();
  private readonly unreplicated = new Map<string, number>();
  private readonly tightest = new Map<string, { node: ReachableNode; freeBytes: number }>();
  private lookedAt = -Infinity;

  private readonly mostUnreplicated: number;
  /** How large a command may be, to stay well clear of every limit in the cluster. */
  readonly commandBytes: number;

  constructor(
    private readonly session: Session,
    private readonly topology: Topology,
    private readonly primaries: readonly ReachableNode[],
    private readonly awaitReplicas: (primary: ReachableNode) => Promise<void>,
  ) {
    const limits = primaries.map(({ report }) => bufferLimits(report.settings));
    const replicaBytes = Math.min(...limits.map((one) => one.replicaBytes));
    this.mostUnreplicated = Math.min(MOST_UNREPLICATED, replicaBytes / 4);
    this.commandBytes = Math.min(
      replicaBytes / 8,
      ...limits.map((one) => one.commandBytes / 4),
      ...primaries.map(({ report }) => roomUnderLimit(report.info) / 16),
    );
  }

  /** Whether a primary could hold several further copies of a value of a few megabytes. */
  isAmple({ id }: ReachableNode): boolean {
    return (this.tightest.get(id)?.freeBytes ?? 0) >= AMPLE;
  }

  /** Sends the items in order, as many at a time as fit. Throws before the first that does not. */
  async write<T>(
    items: readonly T[],
    loadOf: (item: T) => Load,
    send: (some: readonly T[]) => Promise<void>,
  ): Promise<void> {
    for (let rest = items; rest.length > 0;) {
      const { amount, sending } = await this.turns.take(async () => {
        const admitted = await this.admit(rest.map(loadOf));
        const started = send(rest.slice(0, admitted));
        const ended: Promise<unknown> = started
          .catch(() => undefined)
          .then(() => this.inFlight.delete(ended));
        this.inFlight.add(ended);
        return { amount: admitted, sending: started };
      });
      await sending;
      rest = rest.slice(amount);
    }
  }

  /** Gives how many of the first loads may go now, at least one. */
  private async admit(loads: readonly Load[]): Promise<number> {
    for (const primary of this.primaries) {
      if ((this.unreplicated.get(primary.id) ?? 0) < this.mostUnreplicated) continue;
      await Promise.all(this.inFlight);
      await this.awaitReplicas(primary);
      this.unreplicated.delete(primary.id);
    }
    const isStale = performance.now() - this.lookedAt > FRESH_FOR_MS;
    const amount = isStale && this.hasLimits ? 0 : this.charge(loads);
    if (amount > 0) return amount;
    await this.look();
    return this.charge(loads) || this.admitAlone(required(loads[0], 'a load'));
  }

  /** Right after a look, one write may take all the room that there is. */
  private admitAlone(load: Load): 1 {
    const { id } = load.owner;
    const tightest = required(this.tightest.get(id), 'a look');
    const lacking = withMargin(costOf(load)) - this.creditOf(load) / SHARE_A_LOOK;
    const neededBytes = Math.ceil(tightest.freeBytes + lacking);
    if (lacking > 0) requireFit([{ kind: 'no-room', ...tightest, neededBytes }]);
    this.credit.set(id, 0);
    addTo(this.unreplicated, id, load.sent);
    return 1;
  }

  private get hasLimits(): boolean {
    return [...this.credit.values()].some((bytes) => bytes < Infinity);
  }

  private creditOf({ owner }: Load): number {
    return this.credit.get(owner.id) ?? 0;
  }

  private charge(loads: readonly Load[]): number {
    for (const [at, load] of loads.entries()) {
      const { id } = load.owner;
      const left = this.creditOf(load) - withMargin(costOf(load));
      if (left < 0 || (this.unreplicated.get(id) ?? 0) >= this.mostUnreplicated) return at;
      this.credit.set(id, left);
      addTo(this.unreplicated, id, load.sent);
    }
    return loads.length;
  }

  private async look(): Promise<void> {
    await Promise.all(this.inFlight);
    const looks = this.primaries.map(async (primary) => {
      const members = [primary, ...replicasOf(this.topology, primary).filter(obeysMaxMemory)];
      if (members.length > 1) await this.awaitReplicas(primary);
      const rooms = await Promise.all(
        members.map(async (member) => {
          const info = await readInfo(this.session.cluster.connection(member.id));
          const node = { ...member, report: { ...member.report, info } };
          return { node, freeBytes: roomUnderLimit(info) };
        }),
      );
      const least = rooms.reduce((a, b) => (b.freeBytes < a.freeBytes ? b : a));
      const { keys, expiringKeys, version } = least.node.report.info;
      // Later servers put off the growth of a table that would not fit.
      const tables = version.startsWith('6.0') ? TABLE_BYTES_A_KEY * (keys + expiringKeys) : 0;
      this.tightest.set(primary.id, least);
      this.credit.set(primary.id, (least.freeBytes - RESERVE - tables) * SHARE_A_LOOK);
    });
    await Promise.all(looks);
    this.lookedAt = performance.now();
  }
}
