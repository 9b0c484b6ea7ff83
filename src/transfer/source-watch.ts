import type { Session } from '../cluster/session.js';
import { ConnectionError, isTransient, NodeError } from '../connection/node-errors.js';
import { Pending, waitFor } from '../connection/wait.js';
import { clauseOf, failure, required } from '../errors/rct-error.js';
import { EvictionError, restarted, roomOf, type ReplyRoom } from '../keyspace/reply-room.js';
import { count } from '../text/wording.js';
import type { ServerInfo } from '../topology/server-info.js';
import type { Connect, SourcePart, Transfer } from './job.js';
import type { Tally } from './tally.js';

const MOST_PASSES = 6;

/** A server as a pass over it began or ended. */
interface Sighting {
  readonly node: string;
  readonly info: ServerInfo;
  readonly room: ReplyRoom;
  /** How many keys `--move` had deleted by then. */
  readonly deleted: number;
}

/** Follows the servers of a source through their restarts, and counts what they evict. */
export class SourceWatch {
  private readonly sightings = new Map<SourcePart, Sighting>();

  constructor(
    private readonly job: Transfer,
    private readonly session: Session,
    private readonly tally: Tally,
  ) {}

  /** For work that cannot be done twice. */
  async once(part: SourcePart, work: (connect: Connect) => Promise<void>): Promise<void> {
    if ((await this.visit(part, work)) instanceof Pending) throw restarted(part.name);
  }

  private async visit<T>(
    part: SourcePart,
    work: (connect: Connect) => Promise<T>,
  ): Promise<T | Pending> {
    const visited = part.use(async (connect) => {
      const connection = connect(0);
      const room = roomOf(connection);
      const info = required(room.info, "a source's INFO");
      if (info.loading) {
        const loaded = Number(info.fields.get('loading_loaded_bytes'));
        return new Pending(`${part.name} is loading its data`, { progress: { loaded } });
      }
      const note = (now = info): void =>
        this.note(part, {
          node: connection.name,
          info: now,
          room,
          deleted: this.tally.counts.deleted,
        });
      note();
      const result = await work(connect);
      // A full sync leaves the cursors good, so only its effect on the keys matters.
      await room.check();
      note(room.info);
      return result;
    });
    return visited.catch((error: unknown) => {
      if (error instanceof EvictionError && this.isAbout(part, error)) {
        this.tally.counts.evictedAtSource += error.keys;
      }
      throw error;
    });
  }

  /** For work that can be done twice. After a restart it begins again, as cursors are then void. */
  async untilRead(part: SourcePart, work: (connect: Connect) => Promise<void>): Promise<void> {
    const { timeoutMs, signal, emit } = this.session;
    const onWaiting = (reason: string): void => emit({ type: 'waiting', reason });
    let passes = 0;
    await waitFor('the source', { timeoutMs, signal, onWaiting }, () =>
      this.visit(part, (connect) => {
        if (passes++ > 0)
          emit({ type: 'note', message: `Reading ${part.name} again from its start.` });
        return work(connect);
      }).catch((error: unknown) => {
        if (!this.isAbout(part, error) || !mayPass(error) || passes >= MOST_PASSES) throw error;
        return new Pending(clauseOf(error), {
          progress: { passes },
          remedy: 'Start the source again.',
        });
      }),
    );
  }

  private isAbout(part: SourcePart, error: unknown): error is NodeError {
    return error instanceof NodeError && error.node === this.sightings.get(part)?.node;
  }

  private note(part: SourcePart, now: Sighting): void {
    const before = this.sightings.get(part);
    this.sightings.set(part, now);
    if (before) now.room.learnFrom(before.room);
    // A restore starts a new server for each use of a file.
    if (this.job.operation === 'restore' || !before) return;
    const hasRestarted = before.info.runId !== now.info.runId;
    if (!hasRestarted && !hasCopiedAnew(before.info, now.info)) return;
    if (
      hasRestarted &&
      now.info.replicatesFrom &&
      (!before.info.replicatesFrom || !now.info.linkUp)
    ) {
      throw failure(
        'scan-interrupted',
        `${part.name} has restarted as a replica, and may lack keys.`,
        'Wait until the source is healthy.',
      );
    }
    const expired = Number(now.info.fields.get('rdb_last_load_keys_expired') ?? 0);
    const missing = before.info.keys - (now.deleted - before.deleted) - expired - now.info.keys;
    if (missing <= 0) return;
    throw failure(
      'scan-interrupted',
      `${part.name} has ${hasRestarted ? 'restarted' : 'copied a primary anew'}, and has come back with ${count(missing, 'key')} fewer.`,
      'Check that the source has loaded all its data.',
    );
  }
}

/** A replica with another history has dropped its keys for those of its primary. */
function hasCopiedAnew({ replicationId }: ServerInfo, now: ServerInfo): boolean {
  return !!now.replicatesFrom && ![now.replicationId, now.forkedFrom?.id].includes(replicationId);
}

/** A server that is silent has had its time already. */
function mayPass(error: NodeError): boolean {
  if (error instanceof ConnectionError) return error.trouble === 'unreachable';
  return error.code === 'scan-interrupted' || isTransient(error);
}
