import { authenticationError, NodeConnection } from '../connection/node-connection.js';
import { ConnectionError, ReplyError } from '../connection/node-errors.js';
import type { ConnectionOptions } from '../connection/options.js';
import { readView } from '../cluster/reads.js';
import type { Command, Reply } from '../connection/replies.js';
import { absenceError, STANDALONE } from '../cluster/report.js';
import type { Route } from '../connection/socket-options.js';
import { RctError } from '../errors/rct-error.js';
import { formatAddress } from '../topology/address.js';
import type { View } from '../topology/cluster-nodes.js';

const LONGEST_TIMER_MS = 2 ** 31 - 1;
// A little under the shortest `timeout` that a server can have.
const IDLE_MS = 800;

/** What all the members of one client share. */
export interface Dialling {
  readonly options: ConnectionOptions;
  /** Sent on every new socket. */
  readonly setup: readonly Command[];
  readonly fromReplicas: boolean;
  /** Whether a view is of the client's cluster. */
  readonly isOurs: (view: View) => boolean;
}

/**
 * One node of the cluster. A socket carries commands only after the node has shown, on that very
 * socket, that it is still itself and still in this cluster.
 */
export class Member {
  /** As a replica, it failed when last tried or had not finished its sync. */
  unfitForReads = false;
  private connection?: NodeConnection;
  /** The connection, once it has passed the check. */
  private trusted?: NodeConnection;
  private looking?: Promise<View>;
  private readonly blocked = new Set<NodeConnection>();
  private waiting = 0;
  private inFlight = 0;
  private retired = false;
  private usedAt = 0;
  private waking?: Promise<unknown>;

  /** A seed has no `id` until it has answered. */
  constructor(
    public id: string | undefined,
    public route: Route,
    private readonly dialling: Dialling,
    private announced = route,
  ) {}

  get name(): string {
    return formatAddress(this.route.address);
  }

  get isConnected(): boolean {
    return this.trusted?.isOpen === true;
  }

  get isBusy(): boolean {
    return this.inFlight > 0 || this.blocked.size > 0;
  }

  /** The route in use is kept while it works, because it may be the one that the user gave. */
  announce(route: Route): void {
    if (route.address.host === '' || route.address.port === 0) return;
    const moved = formatAddress(route.address) !== formatAddress(this.announced.address);
    this.announced = route;
    if (moved && !this.isConnected) this.route = route;
  }

  /** Writes the commands together. Whatever error a command meets stands in its place. */
  async send(commands: readonly Command[], mayWrite = false): Promise<Reply[]> {
    const now = performance.now();
    if (mayWrite && now - this.usedAt > IDLE_MS) this.wake();
    this.usedAt = now;
    this.inFlight++;
    try {
      // Nothing overtakes the commands that wait for the socket.
      if (!this.isConnected || this.waiting > 0 || this.waking) {
        this.waiting++;
        try {
          await this.waking;
          await (this.isConnected ? this.looking : this.look());
        } finally {
          this.waiting--;
        }
      }
      if (!this.trusted?.isOpen) throw this.absent('is no longer in the cluster');
      return await settle(this.trusted, commands);
    } catch (error) {
      return unsent(commands, error);
    } finally {
      if (--this.inFlight === 0 && this.retired) this.close();
    }
  }

  /** The same on a socket of its own, for a command that may block for `blockMs`. */
  async sendAlone(
    commands: readonly Command[],
    blockMs: number,
  ): Promise<{ replies: Reply[]; blockedMs: number }> {
    const connection = this.dial(blockMs);
    this.blocked.add(connection);
    try {
      if (!this.accepts(await this.readView(connection))) {
        throw this.absent('is no longer in the cluster');
      }
      const sentAt = performance.now();
      const replies = await settle(connection, commands);
      return { replies, blockedMs: Math.min(performance.now() - sentAt, blockMs || Infinity) };
    } catch (error) {
      return { replies: unsent(commands, error), blockedMs: 0 };
    } finally {
      this.blocked.delete(connection);
      connection.close();
    }
  }

  /** Asks for the node's view, and by it decides whether the node gets commands. */
  look(): Promise<View> {
    this.looking ??= this.check().finally(() => (this.looking = undefined));
    return this.looking;
  }

  /** The connection, for questions of rct's own. */
  async open(): Promise<NodeConnection> {
    if (!this.isConnected) await this.look();
    if (!this.trusted) throw this.absent('is no longer in the cluster');
    return this.trusted;
  }

  /** Fails what is in flight, for a node that will not answer. */
  interrupt(detail: string): void {
    for (const connection of [this.connection, ...this.blocked]) connection?.interrupt(detail);
  }

  /** Takes no more commands, and closes once those in flight are answered. */
  retire(): void {
    [this.retired, this.trusted] = [true, undefined];
    if (this.inFlight === 0) this.close();
  }

  close(): void {
    this.retired = true;
    for (const connection of [this.connection, ...this.blocked]) connection?.close();
  }

  /**
   * A server's idle `timeout` may be closing the socket just now, and a write that crossed the
   * hang-up could not be sent again. So something harmless goes first, whose fate does not matter.
   */
  private wake(): void {
    if (!this.trusted?.isOpen || this.inFlight > 0) return;
    this.waking = settle(this.trusted, [['CLUSTER', 'MYID']]).finally(
      () => (this.waking = undefined),
    );
  }

  private async check(): Promise<View> {
    if (this.retired) throw this.absent('is no longer connected');
    if (!this.connection?.isOpen) [this.connection, this.trusted] = [this.dial(), undefined];
    const { connection } = this;
    try {
      const [view, inSync] = await Promise.all([
        this.readView(connection),
        !this.dialling.fromReplicas || hasData(connection),
      ]);
      this.id ??= view.myself.id;
      this.trusted = this.accepts(view) ? connection : undefined;
      this.usedAt = performance.now();
      this.unfitForReads = !this.trusted || !inSync;
      if (view.myself.id !== this.id) this.abandon(connection);
      return view;
    } catch (error) {
      this.unfitForReads = true;
      if (!this.isConnected) this.abandon(connection);
      throw error;
    }
  }

  private abandon(connection: NodeConnection): void {
    connection.close();
    this.route = this.announced;
  }

  private accepts(view: View): boolean {
    return !this.retired && view.myself.id === this.id && this.dialling.isOurs(view);
  }

  private dial(blockMs = 0): NodeConnection {
    const { options, setup } = this.dialling;
    const timeoutMs = Math.min(options.timeoutMs + blockMs, LONGEST_TIMER_MS);
    // The greeting has the short deadline, so a frozen node shows before a command is written.
    const commands: Command[] = [...setup, ['CLUSTER', 'MYID']];
    return new NodeConnection(this.route, { ...options, timeoutMs }, { commands });
  }

  private async readView(connection: NodeConnection): Promise<View> {
    try {
      return await readView(connection);
    } catch (error) {
      if (!(error instanceof ReplyError)) throw error;
      if (error.why !== 'not-cluster') {
        throw authenticationError(error) ?? error;
      }
      throw absenceError(this.name, STANDALONE);
    }
  }

  private absent(detail: string): RctError {
    return absenceError(this.name, { reason: 'unreachable', detail });
  }
}

function settle(connection: NodeConnection, commands: readonly Command[]): Promise<Reply[]> {
  return Promise.all(commands.map((command) => connection.send(command).catch(asReply)));
}

function asReply(error: unknown): Reply {
  if (error instanceof RctError) return error;
  throw error;
}

// Before its first sync a replica answers every read, with nothing.
async function hasData(connection: NodeConnection): Promise<boolean> {
  const [info] = await settle(connection, [['INFO', 'replication']]);
  return !(Buffer.isBuffer(info) && info.includes('master_link_status:down'));
}

function unsent(commands: readonly Command[], error: unknown): Reply[] {
  if (!(error instanceof RctError)) throw error;
  const cause = error instanceof ConnectionError ? error.unsent() : error;
  return commands.map(() => cause);
}
