import { readJobs } from '../src/connection/migration-jobs.js';
import { disagreements } from '../src/topology/agreement.js';
import { replicationLag } from '../src/topology/replication.js';
import { nameOf, type ClusterNode } from '../src/topology/topology.js';
import { startCluster, TestCluster } from '../test/support/cluster.js';
import { eventually } from '../test/support/eventually.js';
import type { TestNode } from '../test/support/node.js';
import { Workload } from './workload.js';

export const NODE_TIMEOUT_MS = 2000;

/** The servers and the data that rounds share. */
export class Arena {
  readonly workload = new Workload();
  members: TestNode[];
  hasAtomic = false;

  private constructor(
    readonly servers: TestNode[],
    members: TestNode[],
  ) {
    this.members = members;
  }

  static async start() {
    const cluster = await startCluster({
      shards: 3,
      replicas: 1,
      spare: 2,
      config: {
        'cluster-node-timeout': NODE_TIMEOUT_MS,
        // Without this a primary would come back empty, and its replicas would copy that.
        appendonly: 'yes',
        appendfsync: 'no',
        'auto-aof-rewrite-percentage': 0,
        // Replicas always stand for election, and never change shards by themselves.
        'cluster-replica-validity-factor': 0,
        'cluster-migration-barrier': 99,
      },
    });
    const arena = new Arena([...cluster.nodes, ...cluster.spares], cluster.nodes);
    const [node] = cluster.nodes;
    arena.hasAtomic = (await readJobs(node.connection, (await node.info()).flavor)) !== undefined;
    await arena.workload.preload(arena.members);
    return arena;
  }

  get spares() {
    return this.servers.filter((server) => !this.members.includes(server));
  }

  get answering() {
    return this.members.filter(({ alive, frozen }) => alive && !frozen);
  }

  serverOf(node: ClusterNode) {
    return this.servers.find(({ address }) => address === nameOf(node))!;
  }

  /** Through a node that owns slots, since any other may have been removed. */
  async observe() {
    for (const server of this.answering) {
      const myself = await server.myself().catch(() => undefined);
      if (myself && !myself.slots.isEmpty) return new TestCluster([server]).observe();
    }
    throw new Error('no node that answers owns a slot');
  }

  /** Learns who the members are now. A removed node has a new ID. */
  async recount() {
    const topology = await this.observe();
    this.members = topology.nodes.map((node) => this.serverOf(node));
    for (const server of this.servers) server.id = await server.text('CLUSTER', 'MYID');
    return topology;
  }

  /** Waits until every replica has all that was written. */
  caughtUp() {
    return eventually(async () => {
      const topology = await this.recount();
      const replicas = topology.nodes.filter(({ role }) => role === 'replica');
      return replicas.every((replica) => replicationLag(topology, replica) === 0) && topology;
    });
  }

  /** Gives the servers time to finish their own failovers. What they cannot mend is left to rct. */
  async quiet() {
    await eventually(async () => {
      const topology = await this.observe();
      const isWell = ({ report, failed, role }: ClusterNode) =>
        report?.clusterOk && !failed && (role === 'primary' || report.info.linkUp);
      return (
        topology.nodes.every((node) => node.absence?.reason === 'left' || isWell(node)) &&
        !disagreements(topology).some(({ about }) => about === 'role')
      );
    }, 5 * NODE_TIMEOUT_MS).catch(() => undefined);
  }
}
