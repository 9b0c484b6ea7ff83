import { chunksOf, groupBy } from '../../collections/groups.js';
import { pause, within } from '../../connection/wait.js';
import { LIMITS } from '../limits.js';
import type { Account } from '../nodes/account.js';
import type { Identity } from '../nodes/greeting.js';
import type { Loss } from '../nodes/link.js';
import type { Node } from '../nodes/nodes.js';
import type { Replies } from '../requests/replies.js';
import { refusalIn } from '../requests/verdict.js';
import {
  array,
  bulk,
  error,
  integer,
  isError,
  nil,
  NOTHING,
  OK,
  textOf,
  type Protocol,
} from '../resp/frames.js';
import { decode, encode } from '../resp/value.js';
import type { Shared } from '../shared-state.js';
import { Feed, KINDS, setsOfNames, verbOf, type Kind, type Listener } from './feed.js';
import {
  isEventChannel,
  isSourceOf,
  mayHearEvents,
  nodesFor,
  slotOfChannel,
  slotOfEvent,
} from './placement.js';

const RETRY_MS = 50;
const LEAST_HOLD_MS = 1000;
// How long requests to a new primary wait for its subscribers, and an unsubscription for its nodes.
const SETTLE_MS = 1000;
const NAMES_AT_ONCE = 10_000;
const KIND_OF_MESSAGE: Record<string, Kind> = {
  message: 'channel',
  pmessage: 'pattern',
  smessage: 'shard',
};
const NO_NODE = error('ERR the proxy gave up: a node that this subscription needs does not answer');

export interface Subscriber {
  readonly identity: Identity | undefined;
  readonly protocol: Protocol;
  readonly replies: Replies;
  destroy(): void;
}

/** What one client has subscribed to, kept on the nodes where it belongs as the cluster changes. */
export class Subscriptions implements Listener {
  private readonly wanted = setsOfNames();
  private readonly feeds = new Map<Node, Feed>();
  /** Those of all the shard channels that it has asked for. */
  private readonly shardSlots = new Set<number>();
  private account?: Account;
  /** Changes take turns. */
  private turn: Promise<unknown> = Promise.resolve();
  private isRepairDue = false;
  private isClosed = false;
  private denial?: Buffer;

  constructor(
    private readonly client: Subscriber,
    private readonly shared: Shared,
  ) {
    shared.nodes.listeners.add(this.onNewMap);
    this.logIn();
  }

  get isEmpty(): boolean {
    return KINDS.every((kind) => this.wanted[kind].size === 0);
  }

  countOf(kind: Kind): number {
    return this.wanted[kind].size;
  }

  /** The confirmations, once every node has the subscriptions, or an error. */
  async subscribe(kind: Kind, names: readonly string[]): Promise<Buffer> {
    const wanted = this.wanted[kind];
    const fresh = [...new Set(names)].filter((name) => !wanted.has(name));
    const deadline = performance.now() + Math.max(this.shared.holdMs, LEAST_HOLD_MS);
    this.client.replies.deferPushes();
    const confirmations = names.map((name) => {
      wanted.add(name);
      if (kind === 'shard') this.shardSlots.add(slotOfChannel(name));
      return this.confirmation(kind, true, name);
    });
    let reply = await this.inTurn(() => this.attach(kind, fresh));
    while (
      reply === NOTHING &&
      !this.denial &&
      performance.now() < deadline &&
      !this.client.replies.isGone
    ) {
      await pause(RETRY_MS);
      reply = await this.inTurn(() => this.attach(kind, fresh));
    }
    if (reply === OK) return Buffer.concat(confirmations);
    for (const name of fresh) wanted.delete(name);
    this.repairSoon();
    return this.denial ?? (reply === NOTHING ? NO_NODE : reply);
  }

  async unsubscribe(kind: Kind, given: readonly string[]): Promise<Buffer> {
    const wanted = this.wanted[kind];
    const names = given.length > 0 ? given : [...wanted];
    if (names.length === 0) return this.confirmation(kind, false, undefined);
    // Messages that were published before this arrive before the nodes' confirmations.
    let confirmations: Buffer[] = [];
    await this.inTurn(async () => {
      await within(
        SETTLE_MS,
        this.detach(kind, (feed) => names.filter((name) => feed.names[kind].has(name))),
      );
      confirmations = names.map((name) => {
        wanted.delete(name);
        return this.confirmation(kind, false, name);
      });
    });
    return Buffer.concat(confirmations);
  }

  /** The client has logged in anew, and its subscriptions must be its new user's. */
  renew(): void {
    for (const feed of this.feeds.values()) feed.close();
    this.logIn();
    this.repairSoon();
  }

  close(): void {
    this.isClosed = true;
    this.shared.nodes.listeners.delete(this.onNewMap);
    for (const feed of this.feeds.values()) feed.close();
    if (this.account) this.account.clients--;
    this.account = undefined;
  }

  onBytes(bytes: number): void {
    this.client.replies.keep(bytes);
    if (bytes > 0) this.dropIfOver(LIMITS.replyBytes);
  }

  onMessage(from: Node, frame: Buffer, items: Buffer[]): void {
    const [verb = '', name = '', channel = name] = items.slice(0, -1).map(textOf);
    const kind = KIND_OF_MESSAGE[verb];
    if (!kind || !this.wanted[kind].has(name)) return;
    const { nodes } = this.shared;
    // Until the new primary has the subscription, the old one passes on what the shard publishes.
    const isStandIn = kind === 'shard' && !this.isOn(nodesFor(kind, name, nodes)[0], kind, name);
    if (!isStandIn && !isSourceOf(kind, channel, from, nodes)) return;
    const deliver = (): void => {
      if (!this.wanted[kind].has(name) || this.dropIfOver(LIMITS.subscriberBytes)) return;
      const isAsItCame = this.client.protocol === 2 && !this.shared.rewriter;
      this.client.replies.push(isAsItCame ? frame : this.pushOf(items));
    };
    const message = kind !== 'shard' && isEventChannel(channel) && textOf(items.at(-1) ?? NOTHING);
    const slot = message === false ? undefined : slotOfEvent(channel, message);
    if (slot === undefined) {
      deliver();
      return;
    }
    this.onBytes(frame.length);
    const settle = (isReplay: boolean): void => {
      this.onBytes(-frame.length);
      if (!isReplay) deliver();
    };
    this.shared.replays.judge(from, { slot, text: `${channel} ${message}`, settle });
  }

  onLoss(loss?: Loss): void {
    this.denial ??= loss?.denial;
    this.shared.nodes.directory.refreshSoon();
    // A node that has ended a subscription may go on serving SPUBLISH, as a replica.
    if (loss) this.repairSoon();
    else this.onNewMap();
  }

  /** As a server does with a subscriber that does not keep up. */
  private dropIfOver(limit: number): boolean {
    const { replies } = this.client;
    if (replies.isGone || !replies.isOver(limit)) return replies.isGone;
    this.shared.counters.droppedClients++;
    this.client.destroy();
    return true;
  }

  private logIn(): void {
    const { identity } = this.client;
    if (this.account) this.account.clients--;
    this.account = identity && this.shared.accounts.join({ ...identity, protocol: 2, database: 0 });
    this.denial = undefined;
  }

  // Requests wait until a new owner has its subscribers, so that no message of theirs is missed.
  private readonly onNewMap = (onlySlot?: number): void => {
    if (onlySlot !== undefined && !this.shardSlots.has(onlySlot)) return;
    const unheard = this.unheardPrimaries();
    for (const node of unheard) node.awaitedSubscribers++;
    this.repairSoon();
    void within(SETTLE_MS, this.turn).then(() => {
      for (const node of unheard) node.awaitedSubscribers--;
    });
  };

  /** Those on which a request can make a message that would not reach this client. */
  private unheardPrimaries(): Set<Node> {
    const unheard = new Set<Node>();
    for (const kind of KINDS) {
      for (const name of this.wanted[kind]) {
        if (kind !== 'shard' && !mayHearEvents(kind, name)) continue;
        for (const node of nodesFor(kind, name, this.shared.nodes)) {
          if (node?.isPrimary && !this.isOn(node, kind, name)) unheard.add(node);
        }
      }
    }
    return unheard;
  }

  private isOn(node: Node | undefined, kind: Kind, name: string): boolean {
    return node !== undefined && this.feeds.get(node)?.names[kind].has(name) === true;
  }

  private repairSoon(): void {
    if (this.isRepairDue || this.isClosed) return;
    this.isRepairDue = true;
    void this.inTurn(() => this.repair());
  }

  private async repair(): Promise<void> {
    this.isRepairDue = false;
    const { nodes } = this.shared;
    const repairing = KINDS.map(async (kind) => {
      const reply = await this.attach(kind, [...this.wanted[kind]]);
      // The source of a move serves a shard channel until it ends the subscription itself.
      const belongs = (name: string, { link: { node } }: Feed): boolean =>
        this.wanted[kind].has(name) &&
        (kind === 'shard' ? node.isPrimary : nodesFor(kind, name, nodes).includes(node));
      // A node that is not wanted any more may well be frozen, so nothing waits for it.
      void this.detach(kind, (feed) =>
        [...feed.names[kind]].filter((name) => !belongs(name, feed)),
      );
      return reply;
    });
    const replies = await Promise.all(repairing);
    if (this.isClosed) return;
    // A server, too, disconnects a subscriber that has lost the right to its channels.
    if (this.denial || replies.some(isError)) this.client.destroy();
    else if (replies.includes(NOTHING)) setTimeout(() => this.repairSoon(), RETRY_MS).unref();
  }

  /** OK, an error, or NOTHING where another try may succeed. */
  private async attach(kind: Kind, names: readonly string[]): Promise<Buffer> {
    const { nodes } = this.shared;
    const pairs = names.flatMap((name) =>
      nodesFor(kind, name, nodes).map((node) => ({ name, node })),
    );
    const sending = [...groupBy(pairs, ({ node }) => node)].flatMap(([node, group]) => {
      const feed = node && this.feedOn(node);
      if (!feed) return [Promise.resolve(NOTHING)];
      const lacking = group.map(({ name }) => name).filter((name) => !feed.names[kind].has(name));
      return batchesOf(kind, lacking).map(async (batch) => {
        const reply = await feed.change(kind, true, batch);
        const refusal = refusalIn(reply);
        if (refusal?.kind === 'redirect') nodes.follow(refusal.redirect, node);
        return refusal ? NOTHING : reply;
      });
    });
    const replies = await Promise.all(sending);
    if (replies.includes(NOTHING)) nodes.directory.refreshSoon();
    return replies.find(isError) ?? (replies.includes(NOTHING) ? NOTHING : OK);
  }

  private async detach(kind: Kind, namesOn: (feed: Feed) => string[]): Promise<void> {
    const detaching = [...this.feeds.values()].map(async (feed) => {
      const batches = batchesOf(kind, [...new Set(namesOn(feed))]);
      for (const name of batches.flat()) feed.names[kind].delete(name);
      await Promise.all(batches.map((batch) => feed.change(kind, false, batch)));
      if (!feed.isEmpty && !feed.link.isClosed) return;
      feed.close();
      if (this.feeds.get(feed.link.node) === feed) this.feeds.delete(feed.link.node);
    });
    await Promise.all(detaching);
  }

  private feedOn(node: Node): Feed | undefined {
    const known = this.feeds.get(node);
    if (known && !known.link.isClosed) return known;
    const link = this.account?.dial(node);
    const feed = link && new Feed(link, this);
    if (feed) this.feeds.set(node, feed);
    return feed;
  }

  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.turn.then(work);
    this.turn = result;
    return result;
  }

  private confirmation(kind: Kind, subscribes: boolean, name: string | undefined): Buffer {
    const { channel, pattern, shard } = this.wanted;
    return this.pushOf([
      bulk(verbOf(kind, subscribes)),
      name === undefined ? nil(this.client.protocol) : bulk(Buffer.from(name, 'latin1')),
      integer(kind === 'shard' ? shard.size : channel.size + pattern.size),
    ]);
  }

  private pushOf(items: Buffer[]): Buffer {
    const { rewriter } = this.shared;
    const shown = rewriter
      ? rewriter.message(items.map((item) => decode(item)))?.map(encode)
      : items;
    return shown ? array(shown, this.client.protocol === 3 ? '>' : '*') : NOTHING;
  }
}

/** The shard channels of one command must share a slot. */
function batchesOf(kind: Kind, names: readonly string[]): string[][] {
  const groups = kind === 'shard' ? [...groupBy(names, slotOfChannel).values()] : [names];
  return groups.flatMap((group) => [...chunksOf(group, NAMES_AT_ONCE)]);
}
