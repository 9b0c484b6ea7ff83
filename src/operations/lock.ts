import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type { Cluster } from '../cluster/cluster.js';
import type { Session } from '../cluster/session.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ConnectionError, ReplyError } from '../connection/node-errors.js';
import { asText, type Command } from '../connection/replies.js';
import { pause, throwIfStopped, within } from '../connection/wait.js';
import { failure, messageOf, refusal } from '../errors/rct-error.js';
import { run, SAME_CLUSTER } from '../errors/remedy.js';
import { formatDuration, printable } from '../text/wording.js';
import { reachableNodes, type Topology } from '../topology/topology.js';

const PREFIX = 'rct-lock|';
const HEARTBEAT_MS = 500;
// Long enough for a rival to back off, or for a server to notice that a killed one is gone.
const CONTEST_MS = 400;
const CONTEST_PAUSE_MS = 40;
const TURN_PAUSE_MS = 100;
const LIST_CLIENTS: Command = ['CLIENT', 'LIST', 'TYPE', 'normal'];

/** What a contender does when it sees the name of an elder. */
type IfYounger = 'stay' | 'step-back' | 'give-up';

interface Claim {
  readonly connection: NodeConnection;
  /** The socket on which our name was last seen to be the only one. */
  confirmedOn?: number;
  /** The node let a deadline pass, so only the heartbeat tries it again. */
  silent?: boolean;
  renewing?: boolean;
  /** Another name was seen there at the last try. */
  contested?: boolean;
  /** Why the last try did not set our name. */
  trouble?: string;
}

/**
 * Keeps two changing operations apart, with no key written. The lock is a connection name on every
 * reachable node, so it dies with the process.
 *
 * Each contender sets its name first and lists the clients after, and goes on only when it sees no
 * other name. Of two that share a node, the one that lists later must see the other.
 */
export class ClusterLock {
  private readonly name: string;
  private readonly claims = new Map<string, Claim>();
  private readonly loss = new AbortController();
  private heartbeat?: NodeJS.Timeout;

  constructor(
    private readonly cluster: Cluster,
    operation: string,
  ) {
    // The start time comes first, so that names sort by age.
    const started = Date.now().toString(36).padStart(9, '0');
    const holder = `${process.env.USER ?? process.env.USERNAME ?? 'someone'}@${hostname()}`;
    const parts = [started, randomBytes(4).toString('hex'), operation, holder, `${process.pid}`];
    this.name = PREFIX + parts.map((part) => part.replace(/[^\w.@-]/g, '_')).join('|');
  }

  /** Fires if the connections were cut and another operation took the lock meanwhile. */
  get lost(): AbortSignal {
    return this.loss.signal;
  }

  async acquire(topology: Topology): Promise<void> {
    const rival = await this.tryFor(topology, 'step-back');
    if (rival === undefined) return;
    throw refusal(
      'operation-running',
      `Another operation is changing this cluster: ${describeHolder(rival)}.`,
      "Wait for that operation to end, or stop it. To make rct wait, add --wait-for-lock DURATION. The lock is released when that operation's connections close.",
    );
  }

  /**
   * A waiter sets no name while another is to be seen, so it disturbs nobody. Of those that wake
   * together, all but the eldest go back to waiting at once, so one of them gets through.
   */
  async acquireInTurn(
    findNodes: () => Promise<Topology>,
    waitMs: number,
    { signal, emit }: Session,
  ): Promise<void> {
    const deadline = performance.now() + waitMs;
    let awaited: string | undefined;
    while (performance.now() < deadline) {
      const rival = await this.tryFor(await findNodes(), 'give-up');
      if (rival === undefined) return;
      if (rival !== awaited) {
        emit({ type: 'note', message: `Waiting for the lock: ${describeHolder(rival)}.` });
      }
      awaited = rival;
      const claims = [...this.claims.values()];
      await within(CONTEST_MS, this.withdraw(claims));
      const lookout = claims.find(({ contested }) => contested)?.connection;
      do {
        await pause(TURN_PAUSE_MS * (1 + Math.random()), signal);
        throwIfStopped(signal);
      } while (performance.now() < deadline && lookout && (await isLocked(lookout)));
      for (const { connection } of claims) connection.close();
      this.claims.clear();
    }
    await this.acquire(await findNodes());
  }

  /** Extends the lock to nodes that have become reachable. */
  cover(topology: Topology): void {
    const { connectTimeoutMs } = this.cluster.options;
    for (const { id } of reachableNodes(topology)) {
      if (this.claims.has(id)) continue;
      const overrides = { timeoutMs: connectTimeoutMs, log: undefined };
      this.claims.set(id, { connection: this.cluster.connect(id, [], overrides) });
    }
  }

  /** Throws if the lock was lost. It costs nothing unless a connection has been cut. */
  async confirm(): Promise<void> {
    await this.reclaim([...this.claims.values()].filter((claim) => !claim.silent));
    this.lost.throwIfAborted();
  }

  async release(): Promise<void> {
    clearInterval(this.heartbeat);
    const claims = [...this.claims.values()];
    await within(CONTEST_MS, this.withdraw(claims));
    for (const { connection } of claims) connection.close();
  }

  /** Gives the rival that kept it from the lock, if any. */
  private async tryFor(topology: Topology, ifYounger: IfYounger): Promise<string | undefined> {
    this.cover(topology);
    const missing = [...this.claims.values()].filter((claim) => !isHeld(claim) && !claim.silent);
    const rival = await this.contest(missing, ifYounger);
    if (rival !== undefined) return rival;
    this.requireMajority();
    this.heartbeat ??= setInterval(() => this.renew(), HEARTBEAT_MS).unref();
    return undefined;
  }

  // Two contenders that each hold most of the nodes must share one.
  private requireMajority(): void {
    const missed = [...this.claims.values()].filter(({ trouble }) => trouble !== undefined);
    if (missed.length === 0 || missed.length * 2 < this.claims.size) return;
    throw refusal(
      'cannot-lock',
      `Cannot lock the cluster. ${missed[0]?.trouble ?? ''}`,
      'Correct that problem, and run the command again.',
    );
  }

  // The heartbeat also keeps a server's idle `timeout` from closing the connection.
  private renew(): void {
    for (const claim of this.claims.values()) {
      if (claim.renewing) continue;
      claim.renewing = true;
      const beat = isHeld(claim)
        ? claim.connection.call('CLIENT', 'SETNAME', this.name)
        : this.reclaim([claim]);
      void beat.catch(() => undefined).finally(() => (claim.renewing = false));
    }
  }

  private async reclaim(claims: readonly Claim[]): Promise<void> {
    const broken = claims.filter((claim) => !isHeld(claim));
    const rival = broken.length > 0 ? await this.contest(broken, 'stay') : undefined;
    if (rival === undefined) return;
    this.loss.abort(
      failure(
        'lock-lost',
        `rct lost its connections, and another operation took the lock: ${describeHolder(rival)}.`,
        run(
          'When it has ended, check the cluster before you run this command again',
          'check',
          SAME_CLUSTER,
        ),
      ),
    );
  }

  /** Gives the name of a rival that stays. */
  private async contest(
    claims: readonly Claim[],
    ifYounger: IfYounger,
  ): Promise<string | undefined> {
    const deadline = performance.now() + CONTEST_MS;
    for (let asked = claims; ; asked = asked.filter((claim) => !claim.silent)) {
      const seen = await Promise.all(asked.map((claim) => this.claimAndList(claim)));
      const [eldest] = seen.flat().sort();
      if (eldest === undefined || performance.now() > deadline) return eldest;
      if (eldest < this.name && ifYounger === 'give-up') return eldest;
      if (eldest < this.name && ifYounger === 'step-back') await this.withdraw(asked);
      await pause(CONTEST_PAUSE_MS);
    }
  }

  private async claimAndList(claim: Claim): Promise<string[]> {
    try {
      const [, list] = await claim.connection.batch([
        ['CLIENT', 'SETNAME', this.name],
        LIST_CLIENTS,
      ]);
      const rivals = lockNamesIn(asText(list)).filter((name) => name !== this.name);
      claim.contested = rivals.length > 0;
      claim.silent = false;
      claim.trouble = undefined;
      claim.confirmedOn = rivals.length === 0 ? claim.connection.generation : undefined;
      return rivals;
    } catch (error) {
      if (error instanceof ReplyError && error.unavailable) {
        throw refusal(
          error.code,
          `Cannot lock the cluster. ${error.message}`,
          error.unknownCommand
            ? "Check the server's rename-command settings."
            : 'Grant the user +client|setname +client|list on every node.',
        );
      }
      claim.trouble = messageOf(error);
      claim.silent = error instanceof ConnectionError && error.trouble === 'timeout';
      return [];
    }
  }

  private async withdraw(claims: readonly Claim[]): Promise<void> {
    for (const claim of claims) claim.confirmedOn = undefined;
    const open = claims.filter(({ connection }) => connection.isOpen);
    await Promise.allSettled(
      open.map(({ connection }) => connection.call('CLIENT', 'SETNAME', '')),
    );
  }
}

function lockNamesIn(clientList: string): string[] {
  return clientList.match(/(?<= name=)rct-lock\|\S*/g) ?? [];
}

/** A node that does not answer counts as free, so that the others are tried. */
async function isLocked(connection: NodeConnection): Promise<boolean> {
  return lockNamesIn(await connection.send(LIST_CLIENTS).then(asText, () => '')).length > 0;
}

function isHeld({ connection, confirmedOn }: Claim): boolean {
  return connection.isOpen && connection.generation === confirmedOn;
}

function describeHolder(name: string): string {
  const [, started = '', , operation = '', holder = '', pid = ''] = printable(name).split('|');
  const age = formatDuration(Math.max(0, Date.now() - parseInt(started, 36)) || 0);
  return `rct ${operation}, run by ${holder} (pid ${pid}) for ${age}`;
}
