import { groupBy } from '../collections/groups.js';
import { sum } from '../collections/totals.js';
import { awaitCatchUp } from '../cluster/catch-up.js';
import { requirePermissions } from '../cluster/permissions.js';
import { readInfo } from '../cluster/reads.js';
import { within } from '../connection/wait.js';
import { failure, refusal, required } from '../errors/rct-error.js';
import { run, SAME_CLUSTER } from '../errors/remedy.js';
import { KeyDumper } from '../keyspace/dump-keys.js';
import { hasFieldExpiry } from '../keyspace/read-value.js';
import type { Abilities } from '../keyspace/write-piece.js';
import { EvictionError, ReplyRoom } from '../keyspace/reply-room.js';
import { hasApplied, isAgreedDead } from '../migration/elections.js';
import { ClusterClient } from '../routing/cluster-client.js';
import {
  databasesOf,
  requireFit,
  unfitToReceive,
  unfitToWrite,
} from '../topology/fitness/index.js';
import { keySlot } from '../topology/key-slot.js';
import { describeAbsence } from '../topology/presence.js';
import type { ServerInfo } from '../topology/server-info.js';
import { hasIdempotence } from '../topology/server-traits.js';
import { SLOT_COUNT } from '../topology/slots.js';
import {
  entryAddress,
  isInSync,
  isReachable,
  nameOf,
  ownersOf,
  replicasOf,
  type ReachableNode,
  type Topology,
} from '../topology/topology.js';
import type { Session } from '../cluster/session.js';
import { crossingOf, type Crossing } from './crossing.js';
import type { Renaming } from './renaming.js';
import { gapsOf } from './replica-gaps.js';
import { requireSteadySlots } from './steady-slots.js';
import { valueLimitsOf, type ValueLimits } from './value-limits.js';
import { WriteRoom } from './write-room.js';

/** The cluster that keys are copied into. */
export class Target {
  private readonly owners = new Array<ReachableNode | undefined>(SLOT_COUNT).fill(undefined);
  private readonly clients = new Map<number, Promise<ClusterClient>>();
  private readonly dumpers = new Map<string, KeyDumper>();
  private readonly replyRooms = new Map<string, ReplyRoom>();
  private readonly evicted = new Map<string, number>();
  /** Every write goes through it. */
  readonly room: WriteRoom;
  readonly limits: ValueLimits;

  private constructor(
    private readonly session: Session,
    readonly topology: Topology,
    /** Those that have slots. */
    readonly primaries: readonly ReachableNode[],
    readonly abilities: Abilities,
    /** The source loses its keys as they arrive. */
    private readonly deletes: boolean,
  ) {
    this.room = new WriteRoom(session, topology, primaries, (primary) => this.secure([primary]));
    this.limits = valueLimitsOf(primaries);
    for (const node of primaries) {
      for (const [first, last] of node.slots.ranges) this.owners.fill(node, first, last + 1);
    }
  }

  /** Refuses a cluster that could not take keys in every slot. */
  static async open(session: Session, topology: Topology, deletes = false): Promise<Target> {
    requireSteadySlots(topology);
    const primaries = ownersOf(topology).filter(isReachable);
    const down = primaries.find(({ report }) => !report.clusterOk);
    if (down) {
      throw refusal(
        'cluster-down',
        `${nameOf(down)} reports that the cluster is down.`,
        run('To see what is wrong', 'check', entryAddress(topology)),
      );
    }
    requireFit(primaries.flatMap((target) => unfitToReceive(topology, { target, bytes: 0 })));
    if (deletes) requireWholeReplicas(topology, primaries);
    const fieldExpiry = await Promise.all(
      primaries.map(async ({ id }) => {
        const connection = session.cluster.connection(id);
        await requirePermissions(connection, [['RESTORE', 'rct-probe', 'no-time', '']]);
        return hasFieldExpiry(connection);
      }),
    );
    return new Target(
      session,
      topology,
      primaries,
      {
        fieldExpiry: fieldExpiry.every(Boolean),
        streamCounters: primaries.every(({ report }) => parseInt(report.info.version) >= 7),
        idempotence: primaries.every(({ report }) => hasIdempotence(report.info)),
      },
      deletes,
    );
  }

  get isEmpty(): boolean {
    return this.primaries.every(({ report }) => report.info.keys === 0);
  }

  crossingFrom(source: ServerInfo): Crossing {
    return crossingOf(
      source,
      this.primaries.map(({ report }) => report.info),
    );
  }

  hasDatabase(database: number): boolean {
    return this.primaries
      .flatMap((primary) => [primary, ...replicasOf(this.topology, primary).filter(isReachable)])
      .every((node) => database < (databasesOf(node) ?? 1));
  }

  ownerOf(key: Buffer): ReachableNode {
    return required(this.owners[keySlot(key)], "a slot's owner");
  }

  /** Groups keys of the source by the primary that they go to. */
  byOwner<T extends { readonly key: Buffer }>(
    items: readonly T[],
    renaming: Renaming,
  ): Map<ReachableNode, T[]> {
    return groupBy(items, ({ key }) => this.ownerOf(renaming.nameOf(key)));
  }

  client(database: number): Promise<ClusterClient> {
    const { cluster, signal } = this.session;
    const client =
      this.clients.get(database) ??
      ClusterClient.connect(cluster.seeds, cluster.options, { database, signal });
    this.clients.set(database, client);
    return client;
  }

  /** Reads what one primary holds. */
  dumper({ id, report }: ReachableNode, database: number): KeyDumper {
    const { cluster } = this.session;
    const room =
      this.replyRooms.get(id) ??
      new ReplyRoom(cluster.connection(id), report.info, report.settings).requireEnough();
    this.replyRooms.set(id, room);
    const name = `${id} ${database}`;
    // A reply that is too large costs its connection, so these are not the shared ones.
    const dumper =
      this.dumpers.get(name) ??
      new KeyDumper(cluster.connect(id, database === 0 ? [] : [['SELECT', database]]));
    room.cover(dumper.connection);
    this.dumpers.set(name, dumper);
    return dumper;
  }

  /** Throws if one of these primaries may have lost what was written to it, or takes no more. */
  async checkIntact(primaries: Iterable<ReachableNode> = this.primaries): Promise<void> {
    await Promise.all([...primaries].map((node) => this.check(node, false)));
  }

  /** The same, once their replicas have all of it too. */
  async secure(primaries: Iterable<ReachableNode> = this.primaries): Promise<void> {
    await Promise.all([...primaries].map((node) => this.check(node, true)));
  }

  /** After a failure: how many keys the cluster has evicted, and the best account of its state. */
  async inquest(): Promise<{ evictedKeys: number; trouble?: unknown }> {
    const troubles: unknown[] = [];
    const checks = this.primaries.map((node) =>
      this.check(node, false).catch((error: unknown) => troubles.push(error)),
    );
    await within(this.session.cluster.options.connectTimeoutMs, Promise.all(checks));
    const trouble = troubles.find((error) => error instanceof EvictionError) ?? troubles[0];
    return { evictedKeys: sum(this.evicted.values()), trouble };
  }

  async close(): Promise<void> {
    for (const { connection } of this.dumpers.values()) connection.close();
    for (const client of await Promise.allSettled(this.clients.values())) {
      if (client.status === 'fulfilled') client.value.close();
    }
  }

  private async check(node: ReachableNode, withReplicas: boolean): Promise<void> {
    const { cluster } = this.session;
    const [before, now] = [node.report.info, await readInfo(cluster.connection(node.id))];
    if (now.replicatesFrom || now.runId !== before.runId) {
      throw failure(
        'primary-changed',
        `${nameOf(node)} has failed over or restarted, and may have lost the last keys that it took.`,
        run('Wait until the cluster is healthy', 'check', SAME_CLUSTER, '--wait', '1m'),
      );
    }
    this.countEvictions(node, now);
    requireFit(unfitToWrite(this.topology, { ...node, report: { ...node.report, info: now } }));
    const replicas = withReplicas ? this.followersOf(node) : [];
    await Promise.all(replicas.map((replica) => this.awaitCopy(replica, node, now)));
  }

  /** A move waits for every replica that could be elected, and a copy for those in sync. */
  private followersOf(primary: ReachableNode): ReachableNode[] {
    return replicasOf(this.topology, primary)
      .filter(isReachable)
      .filter((replica) => this.deletes || isInSync(replica));
  }

  /** A replica that rejects or evicts what it is sent still counts it in its offset. */
  private async awaitCopy(
    replica: ReachableNode,
    primary: ReachableNode,
    written: ServerInfo,
  ): Promise<void> {
    const { cluster, timeoutMs } = this.session;
    const connection = cluster.connection(replica.id);
    await awaitCatchUp(connection, written, { timeoutMs });
    const now = await readInfo(connection);
    this.countEvictions(replica, now);
    const rejected = ({ fields }: ServerInfo): number =>
      Number(fields.get('unexpected_error_replies') ?? 0);
    const hasRejected = rejected(now) > rejected(replica.report.info);
    if (!hasRejected && hasApplied(now, written)) return;
    throw failure(
      'unfit-replica',
      `The replica ${nameOf(replica)} ${hasRejected ? 'has rejected writes of' : 'no longer follows'} ${nameOf(primary)}, so it may lack keys.`,
      run('To see what is wrong', 'check', SAME_CLUSTER),
    );
  }

  private countEvictions(node: ReachableNode, now: ServerInfo): void {
    const keys = now.evictedKeys - node.report.info.evictedKeys;
    if (keys <= 0) return;
    this.evicted.set(node.id, keys);
    throw new EvictionError(nameOf(node), keys);
  }
}

/** The cluster may elect any replica that it has not given up, so each must be seen to have a key. */
function requireWholeReplicas(topology: Topology, primaries: readonly ReachableNode[]): void {
  const replicas = primaries.flatMap((primary) => replicasOf(topology, primary));
  // A key that an earlier run copied is deleted without being written again.
  requireFit(replicas.filter(isReachable).flatMap((replica) => gapsOf(topology, replica)));
  const unseen = replicas.find(
    (replica) => !isReachable(replica) && !isAgreedDead(topology, replica),
  );
  if (!unseen) return;
  throw refusal(
    'unfit-replica',
    `The replica ${describeAbsence(unseen)}, and the cluster has not flagged it as failed. It could be elected without the keys that a move deletes from the source.`,
    run('To see what is wrong', 'check', entryAddress(topology)),
  );
}
