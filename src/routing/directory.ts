import { noSeedAnswered } from '../connection/node-errors.js';
import type { ConnectionOptions } from '../connection/options.js';
import type { Command } from '../connection/replies.js';
import { routeFor } from '../cluster/route-for.js';
import { within } from '../connection/wait.js';
import { RctError, required } from '../errors/rct-error.js';
import type { Address } from '../topology/address.js';
import type { NodeLine, View } from '../topology/cluster-nodes.js';
import { chooseSuccessor, deposedWithoutCause, knowsAll, knowsMost } from './same-cluster.js';
import { Member, type Dialling } from './member.js';
import { isGivenUp, SlotMap } from './slot-map.js';

// How long one node has to give its view before the next is asked as well.
const HEAD_START_MS = 250;
// A reshard brings a stream of redirects, and each would otherwise start a refresh.
const REFRESH_SPACING_MS = 100;

interface Answer {
  readonly member: Member;
  readonly view: View;
}

/** The members of a cluster and its slot map, kept up to date. */
export class Directory {
  refreshes = 0;
  /** Hears of each new map. */
  onMap?: () => void;
  private current?: SlotMap;
  private readonly members = new Map<string, Member>();
  /** Seeds that are being asked, and members that have left but still owe replies. */
  private readonly outsiders = new Set<Member>();
  private readonly dialling: Dialling;
  private running?: Promise<void>;
  private queued?: Promise<void>;
  private scheduled?: NodeJS.Timeout;
  private lastRefresh = -Infinity;
  private closed = false;

  constructor(
    private readonly seeds: readonly Address[],
    private readonly options: ConnectionOptions,
    { database = 0, fromReplicas = false }: { database?: number; fromReplicas?: boolean },
  ) {
    const setup: Command[] = [];
    if (database !== 0) setup.push(['SELECT', database]);
    if (fromReplicas) setup.push(['READONLY']);
    const isOurs = (view: View): boolean => !this.current || knowsMost(view, this.current.byId);
    this.dialling = { options, setup, fromReplicas, isOurs };
  }

  get map(): SlotMap {
    return required(this.current, 'the slot map');
  }

  get connectTimeoutMs(): number {
    return this.options.connectTimeoutMs;
  }

  member(line: NodeLine): Member {
    return required(this.members.get(line.id), `node ${line.id}`);
  }

  /** Reads the map anew. Callers share one reading, which begins after they have asked. */
  refresh(first?: Member): Promise<void> {
    if (!this.running) {
      this.running = this.readMap(first).finally(() => (this.running = undefined));
      return this.running;
    }
    this.queued ??= this.running
      .catch(() => undefined)
      .then(() => {
        this.queued = undefined;
        return this.refresh(first);
      });
    return this.queued;
  }

  /** Refreshes in the background. If that fails, the commands that needed it say why. */
  refreshSoon(first?: Member): void {
    if (this.scheduled || this.closed) return;
    const start = (): void => {
      void this.refresh(first)
        .catch(() => undefined)
        .then(() => (this.scheduled = undefined));
    };
    const delayMs = Math.max(0, this.lastRefresh + REFRESH_SPACING_MS - performance.now());
    this.scheduled = setTimeout(start, delayMs).unref();
  }

  /** Refreshes, and has every node in use show that it is still a member. */
  async review(): Promise<void> {
    await this.refresh();
    const inUse = [...this.members.values()].filter((m) => m.isConnected || m.unfitForReads);
    const looks = Promise.allSettled(inUse.map((member) => member.look()));
    await within(this.options.connectTimeoutMs, looks);
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.scheduled);
    for (const member of [...this.members.values(), ...this.outsiders]) member.close();
  }

  private async readMap(first?: Member): Promise<void> {
    const seeds = this.seeds.map(
      (seed) => new Member(undefined, routeFor(seed, undefined, this.options.map), this.dialling),
    );
    for (const seed of seeds) this.outsiders.add(seed);
    try {
      const { member, view } = await this.findView([...this.inOrderOfAsking(first), ...seeds]);
      if (!this.current) this.members.set(view.myself.id, member);
      this.adopt(await this.upToDate(view));
    } finally {
      this.lastRefresh = performance.now();
      for (const seed of seeds) {
        this.outsiders.delete(seed);
        if (this.members.get(seed.id ?? '') !== seed) seed.close();
      }
    }
  }

  // By chance among equals, so that a node that is cut off from the rest is not believed for ever.
  private inOrderOfAsking(first?: Member): Member[] {
    const rank = (member: Member): number =>
      member === first ? -1 : Math.random() + (member.isConnected ? 0 : 1);
    return [...this.members.values()]
      .map((member) => ({ member, rank: rank(member) }))
      .sort((a, b) => a.rank - b.rank)
      .map(({ member }) => member);
  }

  private async findView(candidates: readonly Member[]): Promise<Answer> {
    const known = this.current?.byId ?? new Map<string, NodeLine>();
    const answers: Answer[] = [];
    const errors: RctError[] = [];
    const asked: Promise<void>[] = [];
    let announce = (): void => undefined;
    const found = new Promise<void>((resolve) => (announce = resolve));
    const certain = (): Answer | undefined => answers.find(({ view }) => knowsAll(view, known));
    const ask = async (member: Member): Promise<void> => {
      try {
        answers.push({ member, view: await member.look() });
        if (certain()) announce();
      } catch (error) {
        if (!(error instanceof RctError)) throw error;
        errors.push(error);
      }
    };
    for (const member of candidates) {
      if (this.closed || certain()) break;
      const asking = ask(member);
      asked.push(asking);
      await within(HEAD_START_MS, Promise.race([asking, found]));
    }
    // The first reading has only its connections' own deadlines, whose errors name the cause.
    const rest = Promise.race([Promise.all(asked), found]);
    await (this.current ? within(this.options.connectTimeoutMs, rest) : rest);
    const views = answers.map(({ view }) => view);
    const chosen = certain()?.view ?? chooseSuccessor(views, known);
    const answer = answers.find(({ view }) => view === chosen);
    if (answer && !this.closed) return answer;
    throw this.current ? clusterLost(errors) : noSeedAnswered(errors);
  }

  /** A node that has missed a failover would take the map back, so the heir itself is asked. */
  private async upToDate(view: View): Promise<View> {
    const known = this.current?.byId;
    const owner = known && deposedWithoutCause(view, known);
    if (!owner) return view;
    let own: View | undefined;
    const looking = this.member(owner).look();
    await within(HEAD_START_MS, Promise.allSettled([looking.then((seen) => (own = seen))]));
    if (this.closed) throw clusterLost([]);
    return own && !own.myself.slots.isEmpty && knowsAll(own, known) ? own : view;
  }

  private adopt(view: View): void {
    this.current = new SlotMap(view);
    this.refreshes++;
    for (const [id, member] of this.members) {
      if (this.current.byId.has(id)) continue;
      this.members.delete(id);
      if (member.isBusy) this.outsiders.add(member);
      member.retire();
    }
    for (const line of view.lines) {
      const route = routeFor(line.address, line.hostname, this.options.map);
      const member = this.members.get(line.id) ?? new Member(line.id, route, this.dialling);
      this.members.set(line.id, member);
      member.announce(route);
      // What waits on a frozen node can go to its successor now, and need not sit out the timeout.
      if (isGivenUp(line) && line.slots.isEmpty) member.interrupt('was declared failed');
    }
    this.onMap?.();
  }
}

function clusterLost([cause]: readonly RctError[]): RctError {
  return new RctError(
    'unreachable',
    'node-unreachable',
    `No known node answers as a member of this cluster. ${cause?.message ?? ''}`.trim(),
    'Check that the cluster is running. If it has been created again, open a new connection.',
  );
}
