import { rm } from 'node:fs/promises';
import { expect } from 'chai';
import { withWordedRemarks } from '../../src/cli/spelling.js';
import { Cluster } from '../../src/cluster/cluster.js';
import type { ConnectionOptions } from '../../src/connection/options.js';
import { DEFAULT_MOVE_OPTIONS, type MoveOptions } from '../../src/migration/options.js';
import { changeCluster, type Change } from '../../src/operations/change.js';
import { sessionOf, type OperationEvent } from '../../src/cluster/session.js';
import { planOf } from '../../src/planning/plan.js';
import { loopbackHosts } from '../../src/sandbox/ports.js';
import { describeDisagreement, disagreements } from '../../src/topology/agreement.js';
import { openSlotsOf, uncoveredSlots } from '../../src/topology/ownership.js';
import { SLOT_COUNT, SlotSet } from '../../src/topology/slots.js';
import { isInSync, nameOf } from '../../src/topology/topology.js';
import { onCleanup } from './cleanup.js';
import { eventually } from './eventually.js';
import { startNode, type NodeOptions, type TestNode } from './node.js';

export interface ClusterOptions extends NodeOptions {
  shards?: number;
  /** For each shard. */
  replicas?: number;
  /** Further servers that are started but not joined. */
  spare?: number;
  /** Primary i is on host i, and its replica j on host i + j + 1, wrapping round. */
  hosts?: string[];
  /** Overrides `hosts`. The primaries are counted first, then the replicas, then the spares. */
  hostOf?: (index: number) => string;
  /** The slots of each primary, such as `['0-99', '100-16383', '']`. The default is even. */
  slots?: string[];
}

export interface ChangeOptions {
  moving?: Partial<MoveOptions>;
  access?: Partial<ConnectionOptions>;
  signal?: AbortSignal;
  onEvent?: (event: OperationEvent) => void;
  dryRun?: boolean;
}

/** Real servers. `primaries` and `replicas` hold the roles at the start, in shard order. */
export class TestCluster {
  constructor(
    readonly primaries: TestNode[],
    readonly replicas: TestNode[] = [],
    readonly spares: TestNode[] = [],
  ) {}

  /** The members at the start. */
  get nodes() {
    return [...this.primaries, ...this.replicas];
  }

  get address() {
    return this.answering()[0].address;
  }

  node(id: string) {
    return [...this.nodes, ...this.spares].find((node) => node.id === id)!;
  }

  /** rct's own handle on the cluster, closed when the test ends. */
  open(access: Partial<ConnectionOptions> = {}) {
    const [first] = this.answering();
    const handle = new Cluster([first.server.address], { ...first.options, ...access });
    onCleanup(() => handle.close());
    return handle;
  }

  /** Frozen nodes are given little time, so that a test need not wait for them. */
  async observe() {
    const anyFrozen = [...this.nodes, ...this.spares].some((node) => node.frozen);
    const handle = this.open(anyFrozen ? { connectTimeoutMs: 1500 } : {});
    return handle.observe().finally(() => handle.close());
  }

  async ownerOf(slot: number) {
    return this.node((await this.observe()).nodes.find((node) => node.slots.has(slot))!.id);
  }

  /** Runs a change in this process, with consent. It is cheaper than starting the CLI. */
  async change(change: Change, options: ChangeOptions = {}) {
    const handle = this.open(options.access);
    const open = !options.dryRun;
    const result = await changeCluster(
      {
        ...sessionOf(handle, options.onEvent, options.signal),
        gate: { mayOpen: open, pass: async () => open },
        moving: { ...DEFAULT_MOVE_OPTIONS, ...options.moving },
      },
      change,
    ).finally(() => handle.close());
    // A change that runs in this process saves such files in the working directory.
    onCleanup(() => Promise.all(result.rescueFiles.map((file) => rm(file))));
    return { ...result, plan: withWordedRemarks(result.plan) };
  }

  /** Right now, with no waiting: all reachable, agreed, covered, closed, ok and in sync. */
  async expectHealthy() {
    const topology = await this.observe();
    const problems = disagreements(topology).map(describeDisagreement);
    if (!uncoveredSlots(topology).isEmpty) problems.push(`${uncoveredSlots(topology)} uncovered`);
    for (const node of topology.nodes) {
      const name = nameOf(node);
      if (!node.report?.clusterOk) problems.push(`${name} ${node.absence?.detail ?? 'is not ok'}`);
      if (!openSlotsOf(node).isEmpty) problems.push(`${name} has ${openSlotsOf(node)} open`);
      if (node.role === 'replica' && !isInSync(node)) problems.push(`${name} is not in sync`);
    }
    expect(problems, problems.join('; ')).to.be.empty;
    return topology;
  }

  becomesHealthy() {
    return eventually(() => this.expectHealthy());
  }

  private answering() {
    return this.nodes.filter((node) => node.alive && !node.frozen);
  }
}

/** Unjoined servers, dealt over the hosts in turn. */
export async function startNodes(amount: number, options: ClusterOptions = {}) {
  const hosts = options.hosts ?? (await loopbackHosts());
  return allStarted(
    Array.from({ length: amount }, (_, i) =>
      startNode({ host: hosts[i % hosts.length], ...options }),
    ),
  );
}

export async function startCluster(options: ClusterOptions = {}) {
  const { shards = options.slots?.length ?? 3, replicas = 0, spare = 0 } = options;
  const hosts = options.hosts ?? (await loopbackHosts());
  const shardOfReplica = (index: number) => Math.floor(index / replicas);
  const hostIndexes = [
    ...Array(shards).keys(),
    ...Array.from({ length: shards * replicas }, (_, i) => shardOfReplica(i) + (i % replicas) + 1),
    ...Array(spare).keys(),
  ];
  const all = await allStarted(
    hostIndexes.map((i, index) =>
      startNode({ host: options.hostOf?.(index) ?? hosts[i % hosts.length], ...options }),
    ),
  );
  const cluster = new TestCluster(all.splice(0, shards), all.splice(0, shards * replicas), all);
  const assignments = cluster.primaries
    .map(({ id }, index) => ({ node: id, slots: slotsOf(index, shards, options.slots) }))
    .filter(({ slots }) => !slots.isEmpty);
  const pairs = cluster.replicas.map(({ id }, index) => ({
    node: id,
    primary: cluster.primaries[shardOfReplica(index)].id,
  }));
  await cluster.change({
    operation: 'create',
    newcomers: cluster.nodes.map((node) => node.server.address),
    plan: (topology) =>
      planOf('create', topology, {
        steps: [
          { kind: 'join', nodes: cluster.nodes.map(({ id }) => id) },
          { kind: 'assign-slots', assignments },
          { kind: 'replicate', replicas: pairs },
        ],
      }),
  });
  return cluster;
}

function slotsOf(index: number, shards: number, given?: string[]) {
  if (given) return given[index] ? SlotSet.parse(given[index]) : SlotSet.none;
  const edge = (at: number) => Math.round((SLOT_COUNT * at) / shards);
  return SlotSet.fromRanges([[edge(index), edge(index + 1) - 1]]);
}

// If one fails, the others must still be on record before the clean-up runs.
async function allStarted(starting: Promise<TestNode>[]) {
  await Promise.allSettled(starting);
  return Promise.all(starting);
}
