import { readJobs } from '../src/cluster/migration-jobs.js';
import { ReplyError } from '../src/connection/node-errors.js';
import { formatAddress } from '../src/topology/address.js';
import { disagreements } from '../src/topology/agreement.js';
import { replicationLag } from '../src/topology/replication.js';
import { nameOf, type ClusterNode } from '../src/topology/topology.js';
import { startCluster, TestCluster } from '../test/support/cluster.js';
import { eventually } from '../test/support/eventually.js';
import { ownAddresses, whyNoPartitions } from '../test/support/network.js';
import type { TestNode } from '../test/support/node.js';
import { makeTls } from '../test/support/tls.js';
import { Access, ADMIN } from './access.js';
import { Counters } from './counters.js';
import { Owners } from './owners.js';
import type { Random } from './random.js';
import { USUAL, type Settings } from './settings.js';
import { TypedKeys } from './typed-keys.js';
import { Workload } from './workload.js';

export const NODE_TIMEOUT_MS = 2000;

const FIXED = {
  'cluster-node-timeout': NODE_TIMEOUT_MS,
  // The evidence of a loss is read from the append-only files, so nothing may hide a value there.
  'auto-aof-rewrite-percentage': 0,
  rdbcompression: 'no',
  // Replicas always stand for election, and never change shards by themselves.
  'cluster-replica-validity-factor': 0,
  'cluster-migration-barrier': 99,
};

/** The servers and the data that rounds share. */
export class Arena {
  readonly workload;
  readonly typedKeys = new TypedKeys();
  readonly counters = new Counters();
  hasAtomic = false;

  private constructor(
    readonly servers: TestNode[],
    public members: TestNode[],
    readonly access: Access,
    /** By address. A server that restarts comes back with these. */
    readonly settings: Map<string, Settings>,
  ) {
    this.workload = new Workload(access);
  }

  static async start(random: Random, wantsTls?: boolean) {
    const own = whyNoPartitions() ? undefined : await ownAddresses(8);
    const [drewTls, locked] = [random.chance(0.3), random.chance(0.4)];
    const names = own?.hosts.map((host) => `IP:${host}`).join();
    const tls = (wantsTls ?? drewTls) ? await makeTls({ names }) : undefined;
    const access = new Access(locked, tls);
    const settings = new Map<string, Settings>();
    const cluster = await startCluster({
      shards: 3,
      replicas: 1,
      spare: 2,
      hostOf: own && ((index) => own.hosts[index]),
      access: { ...tls?.access, ...ADMIN },
      config: (address) => {
        const { save, ...others } = settings.get(formatAddress(address)) ?? USUAL;
        const network = { ...own?.config(address), ...tls?.config(address) };
        return { ...FIXED, ...others, save: save || '""', ...network, ...access.serverConfig };
      },
    });
    const servers = [...cluster.nodes, ...cluster.spares];
    servers.forEach(tolerateIdleTimeout);
    const arena = new Arena(servers, cluster.nodes, access, settings);
    const { flavor } = await servers[0].info();
    arena.hasAtomic = (await readJobs(servers[0].connection, flavor)) !== undefined;
    await access.learnRules(servers[0]);
    for (const server of servers) await arena.resetUser(server, 'limited');
    await arena.workload.preload(await arena.owners());
    await arena.typedKeys.preload(await arena.owners());
    await arena.counters.reset(await arena.owners());
    await arena.counters.startProxy(cluster.address, access);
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

  resetUser(server: TestNode, user: string) {
    return server.call(
      'ACL',
      'SETUSER',
      user,
      '-@all',
      ...this.access.rules[user].filter((rule) => rule !== '~*'),
    );
  }

  async owners() {
    return new Owners(await this.observe(), this.servers);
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
    }, 10 * NODE_TIMEOUT_MS).catch(() => undefined);
  }
}

/** A server may close the campaign's own connection as idle, just as a command is on its way. */
function tolerateIdleTimeout(server: TestNode) {
  const call = server.call.bind(server);
  server.call = (...command) =>
    call(...command).catch((error) => {
      if (error instanceof ReplyError) throw error;
      return call(...command);
    });
}
