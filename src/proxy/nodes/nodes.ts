import { within } from '../../connection/wait.js';
import { required } from '../../errors/rct-error.js';
import type { Directory } from '../../routing/directory.js';
import type { Member } from '../../routing/member.js';
import { isGivenUp, type Redirect } from '../../routing/slot-map.js';
import type { NodeLine } from '../../topology/cluster-nodes.js';
import { SLOT_COUNT } from '../../topology/slots.js';

// Requests without a key are ordered as if they were in one of these two slots.
export const NO_SLOT = SLOT_COUNT;
export const CHANNELS_SLOT = SLOT_COUNT + 1;

// Gossip has told every node by then that a primary has stepped down.
const DEMOTION_MS = 10_000;
const FRESH_MS = 10_000;
const LOOK_MS = 1000;

/** A member of the cluster. It stays the same object from map to map. */
export class Node {
  isPrimary = false;
  hasLeft = false;
  /** A socket to it failed or fell silent, and none has heard from it since. */
  isSuspect = false;
  /** It is not dialled before this time. */
  restsUntil = 0;
  /** Subscribers that are still turning to it. Requests wait for them. */
  awaitedSubscribers = 0;
  demotedUntil = 0;

  constructor(
    public line: NodeLine,
    readonly member: Member,
  ) {}

  get name(): string {
    return this.member.name;
  }

  /** Nothing that waits on it will be answered. */
  get isGone(): boolean {
    return this.hasLeft || (isGivenUp(this.line) && this.line.slots.isEmpty);
  }

  get isFlagged(): boolean {
    return isGivenUp(this.line) || this.line.flags.includes('fail?');
  }
}

/** The slot map in the form that each request needs, and what has been learnt about the nodes. */
export class Nodes {
  /** Changes whenever a slot's requests start to go elsewhere. */
  version = 0;
  /** For each slot, the node whose last word on it was to serve a request. */
  readonly servedBy = new Array<Node | undefined>(CHANNELS_SLOT + 1).fill(undefined);
  /** These hear when the primaries, their slots or the node for channels have changed. */
  readonly listeners = new Set<(onlySlot?: number) => void>();
  primaries: readonly Node[] = [];
  private readonly owners = new Array<Node | undefined>(CHANNELS_SLOT + 1).fill(undefined);
  private readonly byId = new Map<string, Node>();
  private readonly justMoved = new Set<number>();
  private adoptedAt = 0;

  constructor(readonly directory: Directory) {
    directory.onMap = () => this.adopt();
    this.adopt();
  }

  get all(): Node[] {
    return [...this.byId.values()];
  }

  get isServing(): boolean {
    const isFresh = performance.now() - this.adoptedAt < FRESH_MS;
    return isFresh && this.owners.every((owner) => owner && !isGivenUp(owner.line));
  }

  ownerOf(slot: number): Node | undefined {
    return this.owners[slot];
  }

  /** In this turn of the event loop, so what is being read may have been sent before it. */
  hasJustMoved(slot: number): boolean {
    return this.justMoved.has(slot);
  }

  /** The primaries that serve slots, those most likely to answer first. */
  inOrderOfHealth(): Node[] {
    const rank = (node: Node): number => Number(node.isSuspect) + 2 * Number(node.isFlagged);
    return this.primaries
      .filter((node) => !node.line.slots.isEmpty)
      .sort((a, b) => rank(a) - rank(b));
  }

  successorOf(shard: NodeLine): Node | undefined {
    return this.byId.get(this.directory.map.successorOf(shard)?.id ?? '');
  }

  replicasOf(primary: Node): Node[] {
    return this.directory.map.replicasOf(primary.line.id).map((line) => this.of(line));
  }

  /** A replica that has shown that it is in sync. */
  readerFor(primary: Node, slot: number): Node | undefined {
    const lines = this.directory.map.replicasOf(primary.line.id);
    for (let tried = 0; tried < lines.length; tried++) {
      const node = this.byId.get(lines[(slot + tried) % lines.length]?.id ?? '');
      if (node?.member.isConnected && !node.member.unfitForReads) return node;
    }
    return undefined;
  }

  /** Takes in a redirect. Gives the node that it names, unless the map must be read first. */
  follow(redirect: Redirect, from: Node): Node | undefined {
    const line = this.directory.map.nodeAt(redirect, from.line.id);
    const to = line && this.of(line);
    if (redirect.type === 'ask' && to?.isPrimary) return to;
    this.directory.refreshSoon(from.member);
    if (!to?.isPrimary || to === from) return undefined;
    if (to === this.ownerOf(redirect.slot)) return to;
    this.assign(redirect.slot, to);
    this.tellListeners(redirect.slot);
    return to;
  }

  suspect(node: Node): void {
    node.isSuspect = true;
    this.doubt(node);
    const channels = this.ownerOf(CHANNELS_SLOT);
    this.chooseForKeyless();
    if (channels !== this.ownerOf(CHANNELS_SLOT)) this.tellListeners();
  }

  /** The node has refused for a reason that holds for all its slots. */
  doubt(node: Node): void {
    this.directory.refreshSoon();
    if (!this.servedBy.includes(node)) return;
    this.servedBy.forEach((server, slot) => server === node && (this.servedBy[slot] = undefined));
  }

  /** Each primary's own line, which alone shows its open slots. Undefined for one that is silent. */
  async survey(): Promise<(NodeLine | undefined)[]> {
    await this.directory.refresh().catch(() => undefined);
    const { primaries } = this;
    const lines = new Array<NodeLine | undefined>(primaries.length).fill(undefined);
    const looks = primaries.map(async ({ member }, at) => {
      lines[at] = (await member.look()).myself;
    });
    await within(LOOK_MS, Promise.allSettled(looks));
    return [...lines];
  }

  private of(line: NodeLine): Node {
    return required(this.byId.get(line.id), `node ${line.id}`);
  }

  private assign(slot: number, owner: Node | undefined): void {
    if (this.owners[slot] === owner) return;
    this.owners[slot] = owner;
    this.servedBy[slot] = undefined;
    this.version++;
    if (this.justMoved.size === 0) setImmediate(() => this.justMoved.clear());
    this.justMoved.add(slot);
  }

  private adopt(): void {
    const { map } = this.directory;
    const [before, { version }] = [this.primaries, this];
    this.adoptedAt = performance.now();
    for (const [id, node] of this.byId) {
      if (!map.byId.has(id)) node.hasLeft = this.byId.delete(id);
      node.isPrimary = false;
    }
    this.noteDemotions();
    for (const line of map.view.lines) {
      const node = this.byId.get(line.id) ?? new Node(line, this.directory.member(line));
      node.line = line;
      this.byId.set(line.id, node);
    }
    this.primaries = map.primaries
      .map((line) => this.of(line))
      .filter((node) => !node.line.slots.isEmpty || node.demotedUntil < this.adoptedAt);
    for (const node of this.primaries) node.isPrimary = true;
    for (let slot = 0; slot < SLOT_COUNT; slot++) {
      const line = map.ownerOf(slot);
      if (line?.id !== this.owners[slot]?.line.id) this.assign(slot, line && this.of(line));
    }
    this.chooseForKeyless();
    const isSame = before.length === this.primaries.length && before.every((one) => one.isPrimary);
    if (!isSame || version !== this.version) this.tellListeners();
  }

  private tellListeners(onlySlot?: number): void {
    for (const listener of this.listeners) listener(onlySlot);
  }

  // For a moment after a failover, other nodes list the old primary as a primary without slots.
  private noteDemotions(): void {
    for (const { line } of this.byId.values()) {
      const former = this.byId.get(line.primaryId ?? '');
      const isPromoted = this.directory.map.byId.get(line.id)?.role === 'primary';
      if (former && isPromoted) former.demotedUntil = this.adoptedAt + DEMOTION_MS;
    }
  }

  // A message reaches every node, but PUBLISH counts only the subscribers of its own. So channels
  // stay on one node for as long as it lives, even as a replica.
  private chooseForKeyless(): void {
    const [healthiest] = this.inOrderOfHealth();
    const [any, channels] = [this.owners[NO_SLOT], this.owners[CHANNELS_SLOT]];
    const isDown = (node: Node): boolean =>
      node.hasLeft || isGivenUp(node.line) || node.restsUntil > performance.now();
    if (!any?.isPrimary || any.isSuspect || isDown(any)) this.assign(NO_SLOT, healthiest);
    if (!channels || isDown(channels)) this.assign(CHANNELS_SLOT, healthiest);
  }
}
