import type { Socket } from 'node:net';
import { sumOf } from '../collections/totals.js';
import { NodeConnection } from '../connection/node-connection.js';
import type { ConnectionOptions } from '../connection/options.js';
import { within } from '../connection/wait.js';
import { CommandTable } from '../routing/command-table.js';
import { Directory } from '../routing/directory.js';
import type { Address } from '../topology/address.js';
import type { Client } from './client/client.js';
import { Session } from './client/session.js';
import { Counters } from './counters.js';
import { Budget, LIMITS } from './limits.js';
import { Accounts } from './nodes/accounts.js';
import { Catalog } from './nodes/catalog.js';
import { DEFAULT_USER, NO_PASSWORD } from './nodes/greeting.js';
import { TICK_MS, type Link } from './nodes/link.js';
import { Nodes } from './nodes/nodes.js';
import { Scripts } from './nodes/scripts.js';
import { error } from './resp/frames.js';
import { Replays } from './pubsub/replays.js';
import type { Rewriter } from './rewriter.js';
import type { Shared } from './shared-state.js';

const REFRESH_TICKS = 1000 / TICK_MS;
const REVIEW_TICKS = 5000 / TICK_MS;
const REFUSAL_MS = 1000;

export interface ProxyOptions {
  readonly seeds: readonly Address[];
  /** Its user and password serve only to read the topology. Its TLS is for every socket. */
  readonly connection: ConnectionOptions;
  /** How long a request may wait for its shard. */
  readonly holdMs: number;
  readonly fromReplicas?: boolean;
  readonly maxClients?: number;
  readonly rewriter?: Rewriter;
  /** Lets nobody in as a user that has no password, even if the cluster would. */
  readonly refuseAnonymous?: boolean;
  readonly onWarning?: (message: string) => void;
}

export interface ProxyStats extends Readonly<Counters> {
  readonly refreshes: number;
  // The rest are amounts at this moment.
  readonly clients: number;
  readonly nodeConnections: number;
  readonly heldRequests: number;
  readonly bufferedBytes: number;
}

/** Serves connected clients as one server would, from a cluster. */
export class Proxy {
  private readonly shared: Shared;
  private readonly sessions = new Set<Session>();
  private readonly clients = new Set<Client>();
  private readonly timer: NodeJS.Timeout;
  private ticks = 0;
  private isDraining = false;
  private onEmpty?: () => void;

  private constructor(
    private readonly options: ProxyOptions,
    private readonly directory: Directory,
    table: CommandTable,
  ) {
    const { connection, holdMs, fromReplicas = false, refuseAnonymous = false } = options;
    const nodes = new Nodes(directory);
    const context = { nodes, connection, holdMs, links: new Set<Link>() };
    this.shared = {
      ...context,
      accounts: new Accounts(context, { refuseAnonymous, fromReplicas }),
      catalog: new Catalog(table, nodes),
      scripts: new Scripts(),
      replays: new Replays(nodes),
      budget: new Budget(),
      counters: new Counters(),
      fromReplicas,
      rewriter: options.rewriter,
      onWarning: options.onWarning,
    };
    this.timer = setInterval(() => this.tick(), TICK_MS).unref();
  }

  static async connect(options: ProxyOptions): Promise<Proxy> {
    const { seeds, connection, fromReplicas } = options;
    const directory = new Directory(seeds, connection, { fromReplicas });
    try {
      await directory.refresh();
      const [commands = null] = await directory
        .member(directory.map.view.myself)
        .send([['COMMAND']]);
      if (commands instanceof Error) throw commands;
      const proxy = new Proxy(options, directory, new CommandTable(commands));
      await within(connection.connectTimeoutMs, proxy.lookAtReplicas());
      return proxy;
    } catch (thrown) {
      directory.close();
      throw thrown;
    }
  }

  get isReady(): boolean {
    return !this.isDraining && this.shared.nodes.isServing;
  }

  /** The members as they announce themselves, which will do as seeds. */
  get nodeAddresses(): Address[] {
    const { lines } = this.directory.map.view;
    return lines.map(({ address }) => address).filter(({ host, port }) => host !== '' && port > 0);
  }

  get stats(): ProxyStats {
    const { counters, links, budget } = this.shared;
    return Object.assign({}, counters, {
      refreshes: this.directory.refreshes,
      clients: this.clients.size,
      nodeConnections: links.size,
      heldRequests: sumOf(this.clients, ({ courier }) => courier.order.held),
      bufferedBytes: budget.requestBytes + budget.replyBytes,
    });
  }

  /** Takes over a socket, plain or past its TLS handshake. It should allow half-open. */
  accept(socket: Socket): void {
    const { counters } = this.shared;
    if (socket.destroyed) return;
    if (this.isDraining || this.clients.size >= (this.options.maxClients ?? LIMITS.clients)) {
      counters.refusedConnections++;
      const why = this.isDraining ? 'the proxy is shutting down' : 'max number of clients reached';
      socket
        .on('error', () => undefined)
        .resume()
        .end(error(`ERR ${why}`));
      setTimeout(() => socket.destroy(), REFUSAL_MS).unref();
      return;
    }
    const session = new Session(++counters.connections, socket, this.shared, this.clients, () => {
      this.sessions.delete(session);
      this.clients.delete(session.client);
      if (this.sessions.size === 0) this.onEmpty?.();
    });
    this.sessions.add(session);
    this.clients.add(session.client);
  }

  /** Whether some node that answers lets in a client with no password. */
  async admitsAnonymous(): Promise<boolean> {
    const options = { ...this.options.connection, user: undefined, password: undefined };
    const tries = this.shared.nodes.all.map(async ({ member }) => {
      const timeoutMs = options.connectTimeoutMs;
      const connection = new NodeConnection(member.route, { ...options, timeoutMs });
      await connection.call('AUTH', DEFAULT_USER, NO_PASSWORD).finally(() => connection.close());
    });
    return (await Promise.allSettled(tries)).some(({ status }) => status === 'fulfilled');
  }

  /** Reads no more requests, answers those that have arrived, and closes within `deadlineMs`. */
  async drain(deadlineMs: number): Promise<void> {
    this.isDraining = true;
    const empty = new Promise<void>((resolve) => (this.onEmpty = resolve));
    for (const session of [...this.sessions]) session.stopReading();
    if (this.sessions.size > 0) await within(deadlineMs, empty);
    this.close();
  }

  close(): void {
    this.isDraining = true;
    clearInterval(this.timer);
    for (const client of [...this.clients]) client.destroy();
    for (const node of this.shared.nodes.all) node.hasLeft = true;
    this.directory.close();
    for (const link of [...this.shared.links]) link.close();
  }

  private tick(): void {
    for (const link of [...this.shared.links]) link.tick();
    this.shared.accounts.tick();
    if (++this.ticks % REVIEW_TICKS === 0) void this.directory.review().catch(() => undefined);
    else if (this.ticks % REFRESH_TICKS === 0) this.directory.refreshSoon();
    if (this.ticks % REFRESH_TICKS === 0) void this.lookAtReplicas();
  }

  /** A replica gets reads only once it has shown that it is in sync. */
  private async lookAtReplicas(): Promise<void> {
    const { nodes, fromReplicas } = this.shared;
    if (!fromReplicas) return;
    const replicas = nodes.primaries.flatMap((primary) => nodes.replicasOf(primary));
    const unproven = replicas.filter(({ member }) => !member.isConnected || member.unfitForReads);
    await Promise.allSettled(unproven.map(({ member }) => member.look()));
  }
}
