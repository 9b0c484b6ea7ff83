import { RctError, required } from '../errors/rct-error.js';
import { formatAddress, parseEndpoint, type Address } from '../topology/address.js';
import { assembleTopology } from '../topology/assemble.js';
import type { NodeLine } from '../topology/cluster-nodes.js';
import { findNode, looksLikeId, matchNode } from '../topology/find-node.js';
import {
  reachableNodes,
  type ClusterNode,
  type NodeReport,
  type ReachableNode,
  type Topology,
} from '../topology/topology.js';
import { NodeConnection } from './node-connection.js';
import { noSeedAnswered } from './node-errors.js';
import type { ConnectionOptions } from './options.js';
import { Prober, routeKey } from './prober.js';
import type { Command } from './replies.js';
import { absenceError, isReport, type Sighting } from './report.js';
import { routeFor } from './route-for.js';
import type { Route } from './socket-options.js';
import { survey } from './survey.js';

/** A live cluster: observes it, and keeps connections to its nodes by their IDs. */
export class Cluster {
  private readonly prober: Prober;
  /** The route that last reached each node. */
  private readonly routes = new Map<string, Route>();
  private readonly newcomers = new Set<string>();
  private readonly leavers = new Set<string>();
  private readonly shared = new Map<string, NodeConnection>();
  private readonly opened = new Map<NodeConnection, string>();
  private last?: Topology;

  constructor(
    readonly seeds: readonly Address[],
    readonly options: ConnectionOptions,
  ) {
    this.prober = new Prober(options);
  }

  /** Takes a snapshot. It fails only when no node at all describes itself. */
  async observe(): Promise<Topology> {
    const round = new Map<string, Promise<Sighting>>();
    const ask = (route: Route): Promise<Sighting> => {
      const key = routeKey(route, this.options);
      if (!round.has(key)) round.set(key, this.probeRoute(route));
      return required(round.get(key), 'a probe');
    };
    const [anchor, ...newcomers] = await Promise.all([
      this.last ? this.findAnchor(this.last, ask) : this.findEntry(ask),
      ...[...this.newcomers].map((id) => ask(this.routeTo(id))),
    ]);
    const joining = newcomers.filter(isReport).filter((r) => this.newcomers.has(r.view.myself.id));
    const loners = new Set(
      this.last &&
        reachableNodes(this.last)
          .filter(isAlone)
          .map(({ id }) => id),
    );
    const found = await survey([...joining, anchor], (line) => this.locate(line, ask), loners);
    const entryId = this.last?.entryId ?? anchor.view.myself.id;
    const { zones, map } = this.options;
    this.last = assembleTopology({ ...found, entryId, zones, map });
    return this.last;
  }

  /** Asks the server at an address to describe itself, whether or not it is a member. */
  probe(address: Address): Promise<Sighting> {
    return this.probeRoute(this.routeFor(address));
  }

  /** Makes a server, and whoever it knows, part of every later snapshot before it has joined. */
  async include(address: Address): Promise<NodeReport> {
    const sighting = await this.probe(address);
    if (!isReport(sighting)) throw absenceError(formatAddress(address), sighting);
    this.newcomers.add(sighting.view.myself.id);
    return sighting;
  }

  /** Stops taking a node's word, because it is being removed. It can still be sent commands. */
  exclude(id: string): void {
    this.leavers.add(id);
    this.newcomers.delete(id);
  }

  /** Resolves a NODE argument. An address in another spelling is dialled to learn its ID. */
  async resolve(topology: Topology, name: string): Promise<ClusterNode> {
    const named = matchNode(topology, name);
    if (named || looksLikeId(name)) return named ?? findNode(topology, name);
    const sighting = await this.probe(parseEndpoint(name));
    const reached = isReport(sighting) && topology.byId.get(sighting.view.myself.id);
    return reached || findNode(topology, name);
  }

  /** The shared connection to a node that has been reached, with a database selected. */
  connection(id: string, database = 0): NodeConnection {
    const key = `${id} ${database} ${routeKey(this.routeTo(id), this.options)}`;
    let connection = this.shared.get(key);
    if (!connection) {
      connection = this.connect(id, database === 0 ? [] : [['SELECT', database]]);
      this.shared.set(key, connection);
    }
    return connection;
  }

  /** A connection of the caller's own. It is closed with the cluster at the latest. */
  connect(
    id: string,
    setup: readonly Command[] = [],
    overrides: Partial<ConnectionOptions> = {},
  ): NodeConnection {
    const options = { ...this.options, ...overrides };
    const connection = new NodeConnection(this.routeTo(id), options, {
      expectId: id,
      commands: setup,
    });
    this.opened.set(connection, id);
    return connection;
  }

  /** Fails whatever is waiting for a reply from this node. */
  interrupt(id: string, detail: string): void {
    for (const [connection, nodeId] of this.opened) if (nodeId === id) connection.interrupt(detail);
  }

  routeTo(id: string): Route {
    const route = this.routes.get(id);
    if (route) return route;
    const node = this.last?.byId.get(id);
    return this.routeFor(required(node, `node ${id}`).address, node?.hostname);
  }

  close(): void {
    this.prober.close();
    for (const connection of this.opened.keys()) connection.close();
  }

  private async probeRoute(route: Route): Promise<Sighting> {
    const sighting = await this.prober.probe(route);
    if (isReport(sighting)) {
      // The first route is kept while it works: it is the one that the user gave.
      const { id } = sighting.view.myself;
      if (!this.routes.has(id)) this.routes.set(id, route);
    }
    return sighting;
  }

  private routeFor(address: Address, hostname?: string): Route {
    return routeFor(address, hostname, this.options.map);
  }

  /** The first seed that answers. All are dialled at once, so silent ones share one deadline. */
  private async findEntry(ask: (route: Route) => Promise<Sighting>): Promise<NodeReport> {
    const asked = this.seeds.map((seed) => ({ seed, answer: ask(this.routeFor(seed)) }));
    const errors: RctError[] = [];
    for (const { seed, answer } of asked) {
      const sighting = await answer;
      if (isReport(sighting)) return sighting;
      errors.push(absenceError(formatAddress(seed), sighting));
    }
    throw noSeedAnswered(errors);
  }

  /** A member of the last snapshot that still knows another, by preference the entry node. */
  private async findAnchor(
    last: Topology,
    ask: (route: Route) => Promise<Sighting>,
  ): Promise<NodeReport> {
    const ids = [...new Set([last.entryId, ...last.byId.keys()])].filter(
      (id) => last.byId.has(id) && this.routes.has(id) && !this.leavers.has(id),
    );
    const asked = ids.map((id) => ({ id, answer: ask(this.routeTo(id)) }));
    let alone: NodeReport | undefined;
    for (const { id, answer } of asked) {
      const sighting = await answer;
      if (!isReport(sighting) || sighting.view.myself.id !== id) continue;
      if (sighting.view.lines.some((line) => line.id !== id && last.byId.has(line.id))) {
        return sighting;
      }
      alone ??= sighting;
    }
    return alone ?? this.findEntry(ask);
  }

  private async locate(
    line: NodeLine,
    ask: (route: Route) => Promise<Sighting>,
  ): Promise<Sighting> {
    if (this.leavers.has(line.id)) return { reason: 'left', detail: 'is being removed' };
    const isIt = (sighting?: Sighting): boolean =>
      sighting !== undefined && isReport(sighting) && sighting.view.myself.id === line.id;
    const known = this.routes.get(line.id);
    const announced = this.routeFor(line.address, line.hostname);
    const atKnown = known && (await ask(known));
    if (atKnown && isIt(atKnown)) return atKnown;
    if (announced.address.host === '' || announced.address.port === 0) {
      return atKnown ?? { reason: 'no-address', detail: 'has no known address' };
    }
    const atAnnounced = await ask(announced);
    if (isIt(atAnnounced)) this.routes.set(line.id, announced);
    return isIt(atAnnounced) ? atAnnounced : (atKnown ?? atAnnounced);
  }
}

function isAlone({ report }: ReachableNode): boolean {
  return report.view.lines.length === 1;
}
