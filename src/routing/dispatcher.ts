import { ConnectionError, ReplyError } from '../connection/node-errors.js';
import type { Command, Reply } from '../connection/replies.js';
import { pause, throwIfStopped } from '../connection/wait.js';
import { RctError } from '../errors/rct-error.js';
import type { NodeLine } from '../topology/cluster-nodes.js';
import { afterBlocking } from './blocking.js';
import type { Directory } from './directory.js';
import type { Member } from './member.js';
import type { Request } from './request.js';
import { gaveUp, mayFollow, mayPass, outcomeUnknown } from './retry-rules.js';
import { parseRedirect } from './slot-map.js';

const FIRST_PAUSE_MS = 2;
const LONGEST_PAUSE_MS = 100;
// MOVED and then ASK is ordinary. More than that means that nodes disagree for the moment.
const PROMPT_REDIRECTS = 3;

export interface DispatchOptions {
  readonly retryMs: number;
  readonly fromReplicas: boolean;
  readonly signal: AbortSignal;
  readonly onRetry?: (cause: RctError) => void;
}

/** A request on its way. */
interface Trip {
  readonly request: Request;
  readonly finish: (reply: Reply) => void;
  /** Where the last reply sent it, for the next try alone. */
  readonly redirect?: { readonly to: string; readonly asking: boolean };
}

interface Round {
  /** How many tries came before. */
  readonly number: number;
  readonly deadline: number;
}

/** Takes requests to their nodes, following redirects and retrying what is known not to have run. */
export class Dispatcher {
  readonly counts = { moved: 0, ask: 0, retries: 0 };
  private boarding: Trip[] = [];

  constructor(
    private readonly directory: Directory,
    private readonly options: DispatchOptions,
  ) {}

  /** The reply, or the error that ended the request. Requests of one tick leave together. */
  run(request: Request): Promise<Reply> {
    return new Promise((finish) => {
      if (this.boarding.push({ request, finish }) === 1) queueMicrotask(() => this.depart());
    });
  }

  private depart(): void {
    const trips = this.boarding;
    this.boarding = [];
    this.send(trips, { number: 0, deadline: performance.now() + this.options.retryMs });
  }

  private send(trips: readonly Trip[], round: Round): void {
    const groups = new Map<NodeLine | Trip, { node: NodeLine; trips: Trip[] }>();
    for (const trip of trips) {
      const node = this.destination(trip, round.number);
      if (!node) {
        trip.finish(null);
        continue;
      }
      const key = trip.request.blockMs === undefined ? node : trip;
      const group = groups.get(key);
      if (group) group.trips.push(trip);
      else groups.set(key, { node, trips: [trip] });
    }
    for (const group of groups.values()) {
      this.sendTo(group.node, group.trips, round).catch((error: unknown) => {
        for (const trip of group.trips) trip.finish(error as Error);
      });
    }
  }

  // All of a node's replies are awaited before any request goes again, which keeps their order.
  private async sendTo(node: NodeLine, trips: readonly Trip[], begun: Round): Promise<void> {
    const member = this.directory.member(node);
    const commands: Command[] = [];
    const ends = trips.map((trip) => write(trip, commands));
    const blockMs = trips[0]?.request.blockMs;
    const mayWrite = trips.some(({ request }) => !request.repeatable);
    const { replies, blockedMs } =
      blockMs === undefined
        ? { replies: await member.send(commands, mayWrite), blockedMs: 0 }
        : await member.sendAlone(commands, blockMs);
    // The caller asked for that wait, so it takes nothing from the time for retries.
    const round = { ...begun, deadline: begun.deadline + blockedMs };
    const again: Trip[] = [];
    trips.forEach((trip, at) => {
      const reply = replyTo(trip.request, replies, ends[at] ?? 0);
      const next = reply instanceof RctError ? this.judge(trip, reply, member, round) : undefined;
      if (next === undefined || next instanceof RctError) trip.finish(next ?? reply);
      else if (blockedMs === 0) again.push(next);
      else again.push({ ...next, request: afterBlocking(next.request, blockedMs) });
    });
    if (again.length === 0) return;
    if (round.number >= PROMPT_REDIRECTS || again.some((trip) => !trip.redirect)) {
      const longest = Math.min(LONGEST_PAUSE_MS, FIRST_PAUSE_MS * 2 ** round.number);
      await pause(longest * (0.5 + Math.random() / 2));
    }
    throwIfStopped(this.options.signal);
    this.send(again, { ...round, number: round.number + 1 });
  }

  /** The next try of a request that met an error, or the error that ends it. */
  private judge(
    { request, finish }: Trip,
    error: RctError,
    from: Member,
    round: Round,
  ): Trip | RctError {
    const { map } = this.directory;
    // A replica loses its scripts when it restarts, and gets a new function after its primary.
    if (error instanceof ReplyError && error.why === 'no-script' && this.mayUseReplica(request)) {
      return { request: { ...request, replicaWillDo: false }, finish };
    }
    const redirect = error instanceof ReplyError ? parseRedirect(error.reply) : undefined;
    const to = redirect && map.nodeAt(redirect, from.id ?? '');
    if (!(redirect ? mayFollow(request, redirect, to?.id === from.id) : mayPass(request, error)))
      return error;
    if (redirect?.type !== 'ask' || !to) this.directory.refreshSoon(redirect && from);
    if (error instanceof ConnectionError && error.sent && !request.repeatable) {
      return outcomeUnknown(request, error);
    }
    if (performance.now() >= round.deadline) return gaveUp(request, error, this.options.retryMs);
    if (redirect) this.counts[redirect.type]++;
    if (redirect && to) {
      if (redirect.type === 'moved') map.reassign(redirect.slot, to);
      return { request, finish, redirect: { to: to.id, asking: redirect.type === 'ask' } };
    }
    this.counts.retries++;
    this.options.onRetry?.(error);
    return { request, finish };
  }

  /** Undefined for a primary that had no slots and is gone, which leaves nothing to ask. */
  private destination({ request, redirect }: Trip, round: number): NodeLine | undefined {
    const { map } = this.directory;
    const named = redirect && map.byId.get(redirect.to);
    if (named) return named;
    const { slot, shard } = request;
    const primary = shard
      ? map.successorOf(shard)
      : (map.ownerOf(slot ?? -1) ?? this.anyPrimary(round));
    // Retries take turns, so that a read is served while either the primary or a replica lives.
    if (!primary || !this.mayUseReplica(request) || round % 2 === 1) return primary;
    const fit = map
      .replicasOf(primary.id)
      .filter((line) => !this.directory.member(line).unfitForReads);
    return fit[(slot ?? 0) % fit.length] ?? primary;
  }

  private mayUseReplica({ slot, repeatable, replicaWillDo }: Request): boolean {
    return this.options.fromReplicas && (replicaWillDo ?? (slot !== undefined && repeatable));
  }

  private anyPrimary(round: number): NodeLine {
    const { primaries, view } = this.directory.map;
    const serving = primaries.filter((line) => !line.slots.isEmpty);
    const connected = serving.find((line) => this.directory.member(line).isConnected);
    return (round === 0 ? connected : undefined) ?? serving[round % serving.length] ?? view.myself;
  }
}

/** Appends what a trip sends, and gives the place of its last command. */
function write({ request, redirect }: Trip, commands: Command[]): number {
  // ASKING holds for the next command, or for the whole of a transaction.
  if (redirect?.asking) commands.push(['ASKING']);
  if (request.queued) {
    commands.push(['MULTI']);
    for (const command of request.queued) commands.push(command);
  }
  return commands.push(request.command) - 1;
}

function replyTo({ queued }: Request, replies: readonly Reply[], end: number): Reply {
  const last = replies[end] ?? null;
  if (!queued || !(last instanceof ReplyError)) return last;
  // EXECABORT says only that some command was not queued. That one's reply says why.
  return (
    replies.slice(end - queued.length - 1, end).find((reply) => reply instanceof Error) ?? last
  );
}
