import { randomBytes } from 'node:crypto';
import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { asBytes, asNumber, type Command, type Reply } from '../connection/replies.js';
import { failure, required } from '../errors/rct-error.js';
import { quoteBytes } from '../text/wording.js';
import { keyInSlots } from '../topology/key-in-slot.js';
import { keySlot } from '../topology/key-slot.js';
import { EXPIRY_OF } from './dump-keys.js';
import { GroupWitness } from './group-witness.js';
import { roomOf } from './reply-room.js';

// A script holds up the server, and takes as much memory again, while it dumps a value.
const LARGEST_WITNESSED_BYTES = 256 * 1024 * 1024;

// Gives a witness of the key's value and expiry time. Given one that still holds, it deletes the key.
const WITNESS_SCRIPT = `${EXPIRY_OF}
local witness = redis.sha1hex(call('DUMP', KEYS[1]) or '') .. string.format('%d', expiryOf(KEYS[1]))
if not ARGV[1] then return witness end
return witness == ARGV[1] and call('UNLINK', KEYS[1]) or 0`;

const isOutOfMemory = (reply: Reply | undefined): boolean =>
  reply instanceof ReplyError && reply.prefix === 'OOM';

/** Tells whether a key was written while it was being read, by WATCH on a connection of its own. */
export class KeyWatch {
  private generation?: number;
  private key?: Buffer;
  private groups?: GroupWitness;

  constructor(private readonly connection: NodeConnection) {}

  async begin(key: Buffer): Promise<void> {
    await this.connection.batch([['UNWATCH'], ['WATCH', key]]);
    this.key = key;
    this.generation = this.connection.generation;
  }

  /** Begins a watch that may end in a deletion, and so must also cover a stream's groups. */
  async guard(key: Buffer): Promise<void> {
    await this.begin(key);
    this.groups = await GroupWitness.take(this.connection, key);
  }

  /** Ends the watch. */
  async isUnchanged(): Promise<boolean> {
    return (await this.endWith()).unchanged;
  }

  /** Deletes the guarded key, in one step, only if it is untouched. Says whether it did. */
  async deleteIfUnchanged(): Promise<boolean> {
    const { connection } = this;
    const key = required(this.key, 'a watched key');
    const room = roomOf(connection);
    if (this.groups?.scripted === false && !(await this.groups.holds(connection, key)))
      return false;
    // Over its `maxmemory`, many a server queues no command in a transaction, not even UNLINK.
    if (room.isFull) return (await this.deleteByWitness(key)) ?? this.deleteByRenaming(key);
    // MULTI goes alone: if it were refused, the command behind it would simply run.
    await connection.call('MULTI');
    const { isWatching } = this;
    const deletion: Command[] = isWatching ? [this.deletionOf(key)] : [];
    const replies = await connection.pipeline([...deletion, ['EXEC']]);
    const results = replies.at(-1);
    if (replies.some(isOutOfMemory)) return room.check().then(() => false);
    if (!isWatching) return false;
    const error = replies.flat().find((reply) => reply instanceof Error);
    if (error) throw error;
    // A heartbeat may have been queued before the deletion.
    return Array.isArray(results) && results.at(-1) === 1;
  }

  private deletionOf(key: Buffer | string): Command {
    return this.groups?.deletion(key) ?? ['UNLINK', key];
  }

  /** A new socket watches nothing. */
  private get isWatching(): boolean {
    return this.connection.isOpen && this.connection.generation === this.generation;
  }

  /** The commands run whatever the outcome, right after it is known. */
  private async endWith(...commands: Command[]): Promise<{ unchanged: boolean }> {
    const [, results] = await this.connection.batch([['MULTI'], ['EXEC'], ...commands]);
    return { unchanged: this.isWatching && results !== null };
  }

  /** Gives undefined where no script can do it. */
  private async deleteByWitness(key: Buffer): Promise<boolean | undefined> {
    const { connection } = this;
    const bytes = asNumber((await connection.call('MEMORY', 'USAGE', key)) ?? 0);
    if (bytes > LARGEST_WITNESSED_BYTES) return undefined;
    const witness = await connection.callIfAvailable('EVAL', WITNESS_SCRIPT, 1, key);
    if (witness === undefined) return undefined;
    if (!(await this.isUnchanged())) return false;
    if (this.groups && !(await this.groups.holds(connection, key))) return false;
    return (await connection.call('EVAL', WITNESS_SCRIPT, 1, key, asBytes(witness))) === 1;
  }

  /** Puts the key out of the writers' reach as the watch ends, and back if one came first. */
  private async deleteByRenaming(key: Buffer): Promise<boolean> {
    const { connection } = this;
    // A key that is known to have changed is not hidden even for a moment.
    if (!(await this.endWith(['WATCH', key])).unchanged) return false;
    const aside = `${keyInSlots('rct-aside:', [keySlot(key)])}:${randomBytes(8).toString('hex')}`;
    const { unchanged } = await this.endWith(['RENAMENX', key, aside]).catch(
      async (error: unknown) => {
        // It has expired, or was deleted, in this very moment.
        if (error instanceof ReplyError && (await connection.call('EXISTS', key)) === 0) {
          return { unchanged: undefined };
        }
        throw error;
      },
    );
    if (unchanged === undefined) return false;
    if (unchanged && (await connection.send(this.deletionOf(aside))) === 1) return true;
    if ((await connection.call('RENAMENX', aside, key)) !== 1) {
      throw failure(
        'key-conflict',
        `The key ${quoteBytes(key, 60)} was written twice on ${connection.name} while it was being deleted. The earlier value is there under the name ${aside}.`,
        'Stop the writers, and keep the value that you want.',
      );
    }
    return false;
  }
}
