import type { ConnectionOptions } from '../connection/options.js';
import { asList, type Command, type Reply } from '../connection/replies.js';
import { failure, RctError } from '../errors/rct-error.js';
import { formatNumber } from '../text/wording.js';
import type { Address } from '../topology/address.js';
import { nameOf } from '../topology/topology.js';
import { CommandTable } from './command-table.js';
import { Directory } from './directory.js';
import { Dispatcher } from './dispatcher.js';
import type { Routing } from './request.js';
import { Router } from './router.js';

const DEFAULT_REFRESH_MS = 5000;

export interface RoutingOptions {
  /** Sends reads to replicas, which may be behind their primaries. */
  readonly fromReplicas?: boolean;
  /** Only Valkey 9 and later have others than 0. */
  readonly database?: number;
  /** How long one call may go on retrying. The default is `timeoutMs`. */
  readonly retryMs?: number;
  /** The time between refreshes of the slot map; 0 for none. The default is 5 seconds. */
  readonly refreshMs?: number;
  /** Ends retries when it fires. What has been sent is still waited for. */
  readonly signal?: AbortSignal;
  /** Hears why a command is about to be tried again. A redirect that is followed is not a retry. */
  readonly onRetry?: (cause: RctError) => void;
  /** Hears of a check that had to be skipped, or of a replica that a script did not reach. */
  readonly onWarning?: (message: string) => void;
}

/** Totals since the client connected. */
export interface RoutingStats {
  readonly moved: number;
  readonly ask: number;
  readonly retries: number;
  readonly refreshes: number;
}

/** A cluster as if it were one server. */
export class ClusterClient {
  /** Set while a call waits to learn where it goes, so that later calls do not overtake it. */
  private turn?: Promise<unknown>;
  private readonly timer?: NodeJS.Timeout;

  private constructor(
    private readonly directory: Directory,
    private readonly dispatcher: Dispatcher,
    private readonly router: Router,
    private readonly closing: AbortController,
    refreshMs: number,
  ) {
    const review = (): void => void directory.review().catch(() => undefined);
    if (refreshMs > 0) this.timer = setInterval(review, refreshMs).unref();
  }

  /** @internal The library's `connect` takes addresses as text. */
  static async connect(
    seeds: readonly Address[],
    options: ConnectionOptions,
    routing: RoutingOptions = {},
  ): Promise<ClusterClient> {
    const { fromReplicas = false, retryMs = options.timeoutMs, onRetry } = routing;
    const closing = new AbortController();
    const signal = AbortSignal.any([closing.signal, routing.signal ?? closing.signal]);
    const directory = new Directory(seeds, options, routing);
    const dispatcher = new Dispatcher(directory, { retryMs, fromReplicas, signal, onRetry });
    try {
      await directory.refresh();
      const commands = await dispatcher.run({ command: ['COMMAND'], repeatable: true });
      const table = new CommandTable(orThrow(commands));
      const router = new Router(table, directory, dispatcher, routing.onWarning);
      const refreshMs = routing.refreshMs ?? DEFAULT_REFRESH_MS;
      return new ClusterClient(directory, dispatcher, router, closing, refreshMs);
    } catch (error) {
      directory.close();
      throw error;
    }
  }

  get stats(): RoutingStats {
    return { ...this.dispatcher.counts, refreshes: this.directory.refreshes };
  }

  /** The address of the primary that the cached map has for a slot. */
  ownerOf(slot: number): string | undefined {
    const owner = this.directory.map.ownerOf(slot);
    if (!owner) return undefined;
    return owner.address.host === '' ? this.directory.member(owner).name : nameOf(owner);
  }

  /** Runs one command. Calls need not wait for each other, and share writes when they do not. */
  call(...command: Command): Promise<Reply> {
    return this.send(command);
  }

  /** The same as `call`, for a command with too many arguments to spread. */
  async send(command: Command): Promise<Reply> {
    return orThrow(await this.inTurn(() => this.router.route(command, true), this.start));
  }

  /**
   * Runs commands on their nodes side by side, and answers in their order. An RctError stands in
   * the place of each that failed. If one cannot be routed, it rejects and sends none.
   */
  async pipeline(commands: readonly Command[]): Promise<Reply[]> {
    return this.inTurn(
      () => this.routeAll(commands),
      (routings) => Promise.all(routings.map(this.start)),
    );
  }

  /** Runs commands whose keys share a slot between MULTI and EXEC, and gives their replies. */
  async transaction(commands: readonly Command[]): Promise<Reply[]> {
    return asList(
      orThrow(await this.inTurn(() => this.router.routeTransaction(commands), this.start)),
    );
  }

  /** Reads the slot map again, and checks that the nodes in use are still members. */
  async refresh(): Promise<void> {
    this.closing.signal.throwIfAborted();
    await this.directory.review();
  }

  /** Closes every connection. Calls that are under way fail. */
  close(): void {
    this.closing.abort(failure('client-closed', 'The client is closed.', 'Connect again.'));
    clearInterval(this.timer);
    this.directory.close();
  }

  /** Starts the commands in the order of the calls, as soon as it is known where they go. */
  private inTurn<Plan, Result>(
    route: () => Plan | Promise<Plan>,
    start: (plan: Plan) => Promise<Result>,
  ): Promise<Result> {
    this.closing.signal.throwIfAborted();
    const plan = this.turn ? this.turn.then(route) : route();
    if (!(plan instanceof Promise)) return start(plan);
    const result = plan.then(start);
    const release = (): void => {
      if (this.turn === turn) this.turn = undefined;
    };
    const turn: Promise<void> = plan.then(release, release);
    this.turn = turn;
    return result;
  }

  private routeAll(commands: readonly Command[]): Routing[] | Promise<Routing[]> {
    const routings: (Routing | Promise<Routing>)[] = [];
    try {
      for (const command of commands) routings.push(this.router.route(command, false));
    } catch (error) {
      // Nobody will wait for those that are still asking.
      void Promise.allSettled(routings.map(async (routing) => routing));
      throw error;
    }
    return routings.every(isKnown)
      ? routings
      : Promise.all(routings.map(async (routing) => routing));
  }

  private readonly start = (routing: Routing): Promise<Reply> => {
    const { requests, combine } = routing;
    if (!combine && requests[0]) return this.dispatcher.run(requests[0]);
    const parts = Promise.all(requests.map((request) => this.dispatcher.run(request)));
    return parts.then((replies) => combined(routing, replies));
  };
}

function isKnown(routing: Routing | Promise<Routing>): routing is Routing {
  return !(routing instanceof Promise);
}

function orThrow(reply: Reply): Reply {
  if (reply instanceof Error) throw reply;
  return reply;
}

async function combined({ requests, combine }: Routing, replies: Reply[]): Promise<Reply> {
  const errors = replies.filter((reply) => reply instanceof Error);
  const unknown = errors.find((one) => one instanceof RctError && one.code === 'outcome-unknown');
  const error = unknown ?? errors[0];
  if (!error) {
    try {
      return (await combine?.(replies)) ?? null;
    } catch (thrown) {
      if (thrown instanceof RctError) return thrown;
      throw thrown;
    }
  }
  const done = replies.length - errors.length;
  if (done === 0 || requests[0]?.repeatable) return error;
  return failure(
    unknown ? 'outcome-unknown' : 'partly-done',
    `The command ran in ${formatNumber(done)} of its ${formatNumber(replies.length)} parts, and those parts are not undone. ${error.message}`,
    'Correct the cause, and run the command again for the rest.',
  );
}
