import { RctError, required } from '../errors/rct-error.js';
import { formatAddress, parseEndpoint, type Address } from '../topology/address.js';
import { assembleTopology } from '../topology/assemble.js';
import type { NodeLine } from '../topology/cluster-nodes.js';
import { findNode, looksLikeId, matchNode } from '../topology/find-node.js';
import { SLOT_COUNT } from '../topology/slots.js';
import {
  reachableNodes,
  type ClusterNode,
  type NodeReport,
  type ReachableNode,
  type Topology,
} from '../topology/topology.js';
import type { Inquiry } from './abilities.js';
import { NodeConnection, type ConnectionSetup } from '../connection/node-connection.js';
import { noSeedAnswered } from '../connection/node-errors.js';
import type { ConnectionOptions } from '../connection/options.js';
import { Prober, routeKey } from './prober.js';
import type { Command } from '../connection/replies.js';
import { absenceError, isReport, type ReportOrAbsence } from './report.js';
import { routeFor } from './route-for.js';
import { sharedRead } from './shared-read.js';
import type { Route } from '../connection/socket-options.js';
import { discoverNodes, type Discovery } from './discover.js';

/** A live cluster: observes it, and keeps connections to its nodes by their IDs. */
export class Cluster {
  private readonly prober: Prober;
  /** The route that last reached each node. */
  private readonly routes = new Map<string, Route>();
  private readonly newcomers = new Set<string>();
  private readonly leavers = new Set<string>();
  private readonly shared = new Map<string, NodeConnection>();
  private readonly opened = new Map<NodeConnection, string>();
  private readonly nextSnapshot = sharedRead(() => this.takeSnapshot());
  private last?: Topology;

  constructor(
    readonly seeds: readonly Address[],
    readonly options: ConnectionOptions,
  ) {
    this.prober = new Prober(options);
  }

  /**
   * Gives a snapshot that was begun after this call. Moves that run side by side share one. It fails
   * only when no node at all describes itself.
   */
  observe(): Promise<Topology> {
    return this.nextSnapshot();
  }

  /** Makes every later snapshot say what each server can do, for the fitness rule. */
  inquire(inquiry: Inquiry): void {
    this.prober.inquire(inquiry);
  }

  /** Asks the server at an address to describe itself, whether or not it is a member. */
  probe(address: Address): Promise<ReportOrAbsence> {
    return this.probeRoute(this.routeFor(address));
  }

  /** Whether a node describes itself where it was last reached. No other node is asked. */
  async answers(id: string): Promise<boolean> {
    const reported = await this.prober.probe(this.routeTo(id));
    return isReport(reported) && reported.view.myself.id === id;
  }

  /** Makes a server, and whoever it knows, part of every later snapshot before it has joined. */
  async include(address: Address): Promise<NodeReport> {
    const reported = await this.probe(address);
    if (!isReport(reported)) throw absenceError(formatAddress(address), reported);
    this.newcomers.add(reported.view.myself.id);
    return reported;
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
    const reported = await this.probe(parseEndpoint(name));
    const reached = isReport(reported) && topology.byId.get(reported.view.myself.id);
    return reached || findNode(topology, name);
  }

  /** The shared connection to a node that has been reached, with a database selected. */
  connection(id: string, database = 0): NodeConnection {
    const key = `${id} ${database} ${routeKey(this.routeTo(id), this.options)}`;
    let connection = this.shared.get(key);
    if (!connection) {
      const commands: Command[] = database === 0 ? [] : [['SELECT', database]];
      connection = this.open(id, this.options, { commands, stateless: true });
      this.shared.set(key, connection);
    }
    return connection;
  }

  /** Saves dialling each node again, for a caller that is unlikely to take another snapshot. */
  reuseSocketsOf(topology: Topology): void {
    for (const { id, report } of reachableNodes(topology)) {
      const probing = this.prober.connectionOf(this.routeTo(id), report);
      if (probing) this.connection(id).takeSocketOf(probing);
    }
  }

  /** A connection of the caller's own. It is closed with the cluster at the latest. */
  connect(
    id: string,
    setup: readonly Command[] = [],
    overrides: Partial<ConnectionOptions> = {},
  ): NodeConnection {
    return this.open(id, { ...this.options, ...overrides }, { commands: setup });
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

  private async takeSnapshot(): Promise<Topology> {
    const round = new Map<string, Promise<ReportOrAbsence>>();
    const ask = (route: Route): Promise<ReportOrAbsence> => {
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
    const discover = (): Promise<Discovery> =>
      discoverNodes([...joining, anchor], (line) => this.locate(line, ask), loners);
    let found = await discover();
    const sighted = new Set<string>();
    while (await this.findElsewhere(found, round, ask, sighted)) found = await discover();
    const entryId = this.last?.entryId ?? anchor.view.myself.id;
    const { zones, map } = this.options;
    this.last = assembleTopology({ ...found, entryId, zones, map });
    return this.last;
  }

  private open(id: string, options: ConnectionOptions, setup: ConnectionSetup): NodeConnection {
    const connection = new NodeConnection(this.routeTo(id), options, { ...setup, expectId: id });
    this.opened.set(connection, id);
    return connection;
  }

  private async probeRoute(route: Route): Promise<ReportOrAbsence> {
    const reported = await this.prober.probe(route);
    if (isReport(reported)) {
      // The first route is kept while it works: it is the one that the user gave.
      const { id } = reported.view.myself;
      if (!this.routes.has(id)) this.routes.set(id, route);
    }
    return reported;
  }

  private routeFor(address: Address, hostname?: string): Route {
    return routeFor(address, hostname, this.options.map);
  }

  /**
   * A member that is not where its peers say may have answered at a seed, or at the old address of
   * another. Gives whether one has, and is looked for there from now on.
   */
  private async findElsewhere(
    { reports, absences }: Discovery,
    round: ReadonlyMap<string, Promise<ReportOrAbsence>>,
    ask: (route: Route) => Promise<ReportOrAbsence>,
    sighted: Set<string>,
  ): Promise<boolean> {
    const missing = new Map(absences);
    for (const { view } of reports) missing.delete(view.myself.id);
    for (const [id, { reason }] of missing)
      if (reason === 'left' || sighted.has(id)) missing.delete(id);
    if (missing.size === 0) return false;
    const isDisplaced = [...missing.values()].some(({ reason }) =>
      ['no-address', 'replaced'].includes(reason),
    );
    const former = isDisplaced ? reports.map(({ view }) => view.myself.address) : [];
    const addresses = [...this.seeds, ...former].filter(({ host }) => host !== '');
    await Promise.all(addresses.map((address) => ask(this.routeFor(address))));
    const answers = (await Promise.all(round.values())).filter(isReport);
    const found = answers.filter(({ view }) => missing.has(view.myself.id));
    for (const { view, reachedAt } of found) {
      sighted.add(view.myself.id);
      this.routes.set(view.myself.id, { ...this.routeTo(view.myself.id), address: reachedAt });
    }
    return found.length > 0;
  }

  /**
   * The first seed that answers. All are dialled at once, so silent ones share one deadline. A node
   * that is no cluster by itself, such as one that has lost its nodes.conf, comes last.
   */
  private async findEntry(ask: (route: Route) => Promise<ReportOrAbsence>): Promise<NodeReport> {
    const asked = this.seeds.map((seed) => ({ seed, answer: ask(this.routeFor(seed)) }));
    const errors: RctError[] = [];
    let outsider: NodeReport | undefined;
    for (const { seed, answer } of asked) {
      const reported = await answer;
      if (!isReport(reported)) errors.push(absenceError(formatAddress(seed), reported));
      else if (isOutsider(reported)) outsider ??= reported;
      else return reported;
    }
    if (outsider) return outsider;
    throw noSeedAnswered(errors);
  }

  /** A member of the last snapshot that still knows another, by preference the entry node. */
  private async findAnchor(
    last: Topology,
    ask: (route: Route) => Promise<ReportOrAbsence>,
  ): Promise<NodeReport> {
    const ids = [...new Set([last.entryId, ...last.byId.keys()])].filter(
      (id) => last.byId.has(id) && this.routes.has(id) && !this.leavers.has(id),
    );
    const asked = ids.map((id) => ({ id, answer: ask(this.routeTo(id)) }));
    let alone: NodeReport | undefined;
    for (const { id, answer } of asked) {
      const reported = await answer;
      if (!isReport(reported) || reported.view.myself.id !== id) continue;
      if (reported.view.lines.some((line) => line.id !== id && last.byId.has(line.id))) {
        return reported;
      }
      alone ??= reported;
    }
    return alone ?? this.findEntry(ask);
  }

  private async locate(
    line: NodeLine,
    ask: (route: Route) => Promise<ReportOrAbsence>,
  ): Promise<ReportOrAbsence> {
    if (this.leavers.has(line.id)) return { reason: 'left', detail: 'is being removed' };
    const isIt = (reported?: ReportOrAbsence): boolean =>
      reported !== undefined && isReport(reported) && reported.view.myself.id === line.id;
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

function isOutsider({ view }: NodeReport): boolean {
  return view.lines.length === 1 && view.myself.slots.size < SLOT_COUNT;
}
