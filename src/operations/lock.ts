import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type { Cluster } from '../connection/cluster.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ConnectionError, ReplyError } from '../connection/node-errors.js';
import { asText } from '../connection/replies.js';
import { pause, within } from '../connection/wait.js';
import { failure, messageOf, refusal } from '../errors/rct-error.js';
import { formatDuration, printable } from '../errors/wording.js';
import { reachableNodes, type Topology } from '../topology/topology.js';

const PREFIX = 'rct-lock|';
const HEARTBEAT_MS = 500;
// Long enough for a rival to back off, or for a server to notice that a killed one is gone.
const CONTEST_MS = 400;
const CONTEST_PAUSE_MS = 40;

interface Claim {
  readonly connection: NodeConnection;
  /** The socket on which our name was last seen to be the only one. */
  confirmedOn?: number;
  /** The node let a deadline pass, so only the heartbeat tries it again. */
  silent?: boolean;
  renewing?: boolean;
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
    this.cover(topology);
    const rival = await this.contest([...this.claims.values()], true);
    if (rival !== undefined) {
      throw refusal(
        'operation-running',
        `Another operation is changing this cluster: ${describeHolder(rival)}.`,
        'Wait for it to end, or stop it. Its lock goes when its connections close.',
      );
    }
    this.requireMajority();
    this.heartbeat ??= setInterval(() => this.renew(), HEARTBEAT_MS).unref();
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

  // Two contenders that each hold most of the nodes must share one.
  private requireMajority(): void {
    const missed = [...this.claims.values()].filter(({ trouble }) => trouble !== undefined);
    if (missed.length === 0 || missed.length * 2 < this.claims.size) return;
    throw refusal(
      'cannot-lock',
      `Cannot lock the cluster. ${missed[0]?.trouble ?? ''}`,
      'Mend that cause, and run the command again.',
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
    const rival = broken.length > 0 ? await this.contest(broken, false) : undefined;
    if (rival === undefined) return;
    this.loss.abort(
      failure(
        'lock-lost',
        `The connections were cut, and another operation took over the cluster: ${describeHolder(rival)}.`,
        'When it has ended, run rct check, and then this command again.',
      ),
    );
  }

  /** Gives the name of a rival that stays. With `yielding`, the younger contender steps back. */
  private async contest(claims: readonly Claim[], yielding: boolean): Promise<string | undefined> {
    const deadline = performance.now() + CONTEST_MS;
    for (let asked = claims; ; asked = asked.filter((claim) => !claim.silent)) {
      const seen = await Promise.all(asked.map((claim) => this.claimAndList(claim)));
      const [eldest] = seen.flat().sort();
      if (eldest === undefined || performance.now() > deadline) return eldest;
      if (yielding && eldest < this.name) await this.withdraw(asked);
      await pause(CONTEST_PAUSE_MS);
    }
  }

  private async claimAndList(claim: Claim): Promise<string[]> {
    try {
      const [, list] = await claim.connection.batch([
        ['CLIENT', 'SETNAME', this.name],
        ['CLIENT', 'LIST', 'TYPE', 'normal'],
      ]);
      const names = asText(list).match(/(?<= name=)rct-lock\|\S*/g) ?? [];
      const rivals = names.filter((name) => name !== this.name);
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
    const open = claims.filter(({ connection }) => connection.isOpen);
    await Promise.allSettled(
      open.map(({ connection }) => connection.call('CLIENT', 'SETNAME', '')),
    );
  }
}

function isHeld({ connection, confirmedOn }: Claim): boolean {
  return connection.isOpen && connection.generation === confirmedOn;
}

function describeHolder(name: string): string {
  const [, started = '', , operation = '', holder = '', pid = ''] = printable(name).split('|');
  const age = formatDuration(Math.max(0, Date.now() - parseInt(started, 36)) || 0);
  return `rct ${operation}, run by ${holder} (pid ${pid}) for ${age}`;
}
