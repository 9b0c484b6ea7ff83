import { commandName } from '../connection/command-text.js';
import { ConnectionError, isTransient, ReplyError } from '../connection/node-errors.js';
import type { Command, Reply } from '../connection/replies.js';
import { pause, throwIfStopped } from '../connection/wait.js';
import { failure, RctError } from '../errors/rct-error.js';
import { formatDuration } from '../errors/wording.js';
import type { NodeLine } from '../topology/cluster-nodes.js';
import type { Directory } from './directory.js';
import type { Member } from './member.js';
import type { Request } from './request.js';
import { parseRedirect, type Redirect, type SlotMap } from './slot-map.js';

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
  /** Its place among the replies. */
  readonly index: number;
  /** Where the last reply sent it, for the next try alone. */
  readonly redirect?: { readonly to: string; readonly asking: boolean };
}

interface Run {
  readonly replies: Reply[];
  readonly deadline: number;
}

/** Takes requests to their nodes, following redirects and retrying what is known not to have run. */
export class Dispatcher {
  readonly counts = { moved: 0, ask: 0, retries: 0 };

  constructor(
    private readonly directory: Directory,
    private readonly options: DispatchOptions,
  ) {}

  /** The replies in the order of the requests, with an RctError for each that failed. */
  async run(requests: readonly Request[]): Promise<Reply[]> {
    const replies = new Array<Reply>(requests.length).fill(null);
    const trips = requests.map((request, index) => ({ request, index }));
    await this.send(trips, { replies, deadline: performance.now() + this.options.retryMs }, 0);
    return replies;
  }

  private send(trips: readonly Trip[], run: Run, round: number): Promise<unknown> {
    const groups = new Map<NodeLine, Trip[]>();
    for (const trip of trips) {
      const node = this.destination(trip, round);
      const group = node && groups.get(node);
      if (group) group.push(trip);
      else if (node) groups.set(node, [trip]);
    }
    return Promise.all(
      Array.from(groups, ([node, group]) =>
        this.sendTo(this.directory.member(node), group, run, round),
      ),
    );
  }

  // All of a node's replies are awaited before any request goes again, which keeps their order.
  private async sendTo(member: Member, trips: Trip[], run: Run, round: number): Promise<void> {
    const commands: Command[] = [];
    const ends = trips.map((trip) => write(trip, commands));
    const blockMs = trips[0]?.request.blockMs;
    const replies = await (blockMs === undefined
      ? member.send(commands)
      : member.sendAlone(commands, blockMs));
    const again: Trip[] = [];
    trips.forEach((trip, at) => {
      const reply = replyTo(trip.request, replies, ends[at] ?? 0);
      const next = reply instanceof RctError ? this.judge(trip, reply, member, run) : undefined;
      if (next === undefined || next instanceof RctError) run.replies[trip.index] = next ?? reply;
      else again.push(next);
    });
    if (again.length === 0) return;
    if (round >= PROMPT_REDIRECTS || again.some((trip) => !trip.redirect)) {
      const longest = Math.min(LONGEST_PAUSE_MS, FIRST_PAUSE_MS * 2 ** round);
      await pause(longest * (0.5 + Math.random() / 2));
    }
    throwIfStopped(this.options.signal);
    await this.send(again, run, round + 1);
  }

  /** The next try of a request that met an error, or the error that ends it. */
  private judge(
    { request, index }: Trip,
    error: RctError,
    from: Member,
    run: Run,
  ): Trip | RctError {
    const redirect = error instanceof ReplyError ? parseRedirect(error.reply) : undefined;
    if (
      !(redirect
        ? redirectFits(redirect, request, from, this.directory.map)
        : mayPass(error, request))
    )
      return error;
    const to = redirect && this.directory.map.nodeAt(redirect, from.id ?? '');
    if (redirect?.type !== 'ask' || !to) this.directory.refreshSoon(redirect && from);
    if (error instanceof ConnectionError && error.sent && !request.repeatable) {
      return outcomeUnknown(request, error);
    }
    if (performance.now() >= run.deadline) return gaveUp(request, error, this.options.retryMs);
    if (redirect) this.counts[redirect.type]++;
    if (redirect && to) {
      if (redirect.type === 'moved') this.directory.map.reassign(redirect.slot, to);
      return { request, index, redirect: { to: to.id, asking: redirect.type === 'ask' } };
    }
    this.counts.retries++;
    this.options.onRetry?.(error);
    return { request, index };
  }

  /** Undefined for a primary that had no slots and is gone, which leaves nothing to ask. */
  private destination({ request, redirect }: Trip, round: number): NodeLine | undefined {
    const { map } = this.directory;
    const named = redirect && map.byId.get(redirect.to);
    if (named) return named;
    const { slot, shard } = request;
    if (shard) {
      const same = map.primaries.find(({ id }) => id === shard.id);
      const [first] = shard.slots;
      return first === undefined || same?.slots.isEmpty === false
        ? same
        : (map.ownerOf(first) ?? same);
    }
    const owner = slot === undefined ? undefined : map.ownerOf(slot);
    if (slot === undefined || !owner) return this.anyPrimary(round);
    if (!this.options.fromReplicas || !request.repeatable) return owner;
    const fit = map
      .replicasOf(owner.id)
      .filter((line) => !this.directory.member(line).unfitForReads);
    // Retries take turns, so that a read is served while either the primary or a replica lives.
    return (round % 2 === 0 ? fit[slot % fit.length] : undefined) ?? owner;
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

// A script can fail with any words after it has written. So it goes again only for the server's
// own words, and never for a redirect that is about another slot or points back at its sender.
function isScript({ command, repeatable }: Request): boolean {
  return !repeatable && /^(EVAL|FCALL)/i.test(command[0]);
}

const BEFORE_A_SCRIPT =
  /^(TRYAGAIN Multiple keys|CLUSTERDOWN (The cluster|Hash slot)|(LOADING|BUSY) \w+ is |MASTERDOWN Link)(?!.*@user_)/;

function redirectFits(redirect: Redirect, request: Request, from: Member, map: SlotMap): boolean {
  if (!isScript(request)) return true;
  return redirect.slot === request.slot && map.nodeAt(redirect, from.id ?? '')?.id !== from.id;
}

function mayPass(error: RctError, request: Request): boolean {
  if (!(error instanceof ReplyError)) return isTransient(error);
  if (isScript(request)) return BEFORE_A_SCRIPT.test(error.reply);
  return error.prefix === 'READONLY' || isTransient(error);
}

function nameOf({ command, queued }: Request): string {
  return queued ? 'the transaction' : commandName(command);
}

function outcomeUnknown(request: Request, { node, detail }: ConnectionError): RctError {
  return failure(
    'outcome-unknown',
    `${node} ${detail} after ${nameOf(request)} was sent, so it may or may not have run. It was not sent again.`,
    'Read what it would have changed before you repeat it.',
  );
}

function gaveUp(request: Request, cause: RctError, retryMs: number): RctError {
  return new RctError(
    cause.kind,
    cause instanceof ReplyError ? 'timeout' : cause.code,
    `Gave up on ${nameOf(request)} after ${formatDuration(retryMs)}: ${cause.message}`,
    'It changed nothing. Run rct check to see what is wrong.',
  );
}
