import { groupBy } from '../../collections/groups.js';
import { awaitCatchUp } from '../../connection/catch-up.js';
import { requirePermissions } from '../../connection/permissions.js';
import { readInfo } from '../../connection/reads.js';
import { failure, refusal, required } from '../../errors/rct-error.js';
import { count } from '../../errors/wording.js';
import { KeyDumper } from '../../keyspace/dump-keys.js';
import { hasFieldExpiry } from '../../keyspace/read-value.js';
import type { Abilities } from '../../keyspace/write-piece.js';
import { ClusterClient } from '../../routing/cluster-client.js';
import { keySlot } from '../../topology/key-slot.js';
import { SLOT_COUNT } from '../../topology/slots.js';
import { suggest } from '../../topology/suggest.js';
import {
  isInSync,
  isReachable,
  nameOf,
  ownersOf,
  replicasOf,
  type ReachableNode,
  type Topology,
} from '../../topology/topology.js';
import type { Session } from '../session.js';
import { requireSteadySlots } from './steady-slots.js';

/** The cluster that keys are copied into. */
export class Target {
  private readonly owners = new Array<ReachableNode | undefined>(SLOT_COUNT).fill(undefined);
  private readonly clients = new Map<number, Promise<ClusterClient>>();
  private readonly dumpers = new Map<string, KeyDumper>();

  private constructor(
    private readonly session: Session,
    readonly topology: Topology,
    /** Those that have slots. */
    readonly primaries: readonly ReachableNode[],
    readonly abilities: Abilities,
  ) {
    for (const node of primaries) {
      for (const [first, last] of node.slots.ranges) this.owners.fill(node, first, last + 1);
    }
  }

  /** Refuses a cluster that could not take keys in every slot. */
  static async open(session: Session, topology: Topology): Promise<Target> {
    requireSteadySlots(topology);
    const primaries = ownersOf(topology).filter(isReachable);
    const down = primaries.find(({ report }) => !report.clusterOk);
    if (down) {
      throw refusal(
        'cluster-down',
        `${nameOf(down)} reports that the cluster is down.`,
        `See what is wrong with: ${suggest(topology, 'check')}`,
      );
    }
    const fieldExpiry = await Promise.all(
      primaries.map(async ({ id }) => {
        const connection = session.cluster.connection(id);
        await requirePermissions(connection, [['RESTORE', 'rct-probe', 'no-time', '']]);
        return hasFieldExpiry(connection);
      }),
    );
    return new Target(session, topology, primaries, {
      fieldExpiry: fieldExpiry.every(Boolean),
      streamCounters: primaries.every(({ report }) => parseInt(report.info.version) >= 7),
    });
  }

  get isEmpty(): boolean {
    return this.primaries.every(({ report }) => report.info.keys === 0);
  }

  hasDatabase(database: number): boolean {
    return this.primaries.every(
      ({ report }) => database < Number(report.settings.get('cluster-databases') ?? 1),
    );
  }

  ownerOf(key: Buffer): ReachableNode {
    return required(this.owners[keySlot(key)], "a slot's owner");
  }

  byOwner<T extends { readonly key: Buffer }>(items: readonly T[]): Map<ReachableNode, T[]> {
    return groupBy(items, ({ key }) => this.ownerOf(key));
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
  dumper({ id }: ReachableNode, database: number): KeyDumper {
    const name = `${id} ${database}`;
    const dumper =
      this.dumpers.get(name) ?? new KeyDumper(this.session.cluster.connection(id, database));
    this.dumpers.set(name, dumper);
    return dumper;
  }

  /** Throws if one of these primaries may have lost what was written to it. */
  async checkIntact(primaries: Iterable<ReachableNode> = this.primaries): Promise<void> {
    await Promise.all([...primaries].map((node) => this.check(node, false)));
  }

  /** The same, once their replicas have all of it too. */
  async secure(primaries: Iterable<ReachableNode> = this.primaries): Promise<void> {
    await Promise.all([...primaries].map((node) => this.check(node, true)));
  }

  async close(): Promise<void> {
    for (const client of await Promise.allSettled(this.clients.values())) {
      if (client.status === 'fulfilled') client.value.close();
    }
  }

  private async check(node: ReachableNode, withReplicas: boolean): Promise<void> {
    const { cluster, timeoutMs } = this.session;
    const [before, now] = [node.report.info, await readInfo(cluster.connection(node.id))];
    if (now.replicatesFrom || now.runId !== before.runId) {
      throw failure(
        'primary-changed',
        `${nameOf(node)} has failed over or restarted, and may have lost the last keys that it took.`,
        'Wait until rct check passes.',
      );
    }
    if (now.evictedKeys > before.evictedKeys) {
      throw failure(
        'keys-evicted',
        `${nameOf(node)} is out of memory, and has evicted ${count(now.evictedKeys - before.evictedKeys, 'key')}.`,
        'Give it more memory (maxmemory). Evicted keys may be any, old or new.',
      );
    }
    const replicas = withReplicas ? replicasOf(this.topology, node) : [];
    await Promise.all(
      replicas
        .filter(isInSync)
        .map(({ id }) => awaitCatchUp(cluster.connection(id), now, { timeoutMs })),
    );
  }
}
