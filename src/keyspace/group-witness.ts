import type { NodeConnection } from '../connection/node-connection.js';
import { asText, type Command } from '../connection/replies.js';
import { digestOfGroups } from './key-traits.js';

// The server does nothing else while the script reads them. Of the rest it takes only the numbers.
const PENDING_READ = 10_000;

// Gives a digest of a stream's groups and counters. Given one that still holds, it deletes the key.
const SCRIPT = `
local call, key, digest, left = redis.call, KEYS[1], '', ${PENDING_READ}
local function add(...) digest = redis.sha1hex(digest .. cmsgpack.pack(...)) end
if call('TYPE', key).ok == 'stream' then
  add(call('XINFO', 'STREAM', key))
  for _, group in ipairs(call('XINFO', 'GROUPS', key)) do
    add(group)
    for _, each in ipairs(call('XINFO', 'CONSUMERS', key, group[2])) do add(each[2], each[4]) end
    for _, each in ipairs(left > 0 and call('XPENDING', key, group[2], '-', '+', left) or {}) do
      add(each[1], each[2], each[4])
      left = left - 1
    end
  end
end
if not ARGV[1] then return digest end
return digest == ARGV[1] and call('UNLINK', key) or 0`;

/** What WATCH does not see of a stream: XREADGROUP, XACK, XCLAIM, XGROUP and XSETID. */
export class GroupWitness {
  /** Without `scripted`, no command can check the groups and delete the stream in one step. */
  private constructor(
    private readonly digest: string,
    readonly scripted: boolean,
  ) {}

  /** Gives undefined for a key that is no stream. */
  static async take(connection: NodeConnection, key: Buffer): Promise<GroupWitness | undefined> {
    if (asText(await connection.call('TYPE', key)) !== 'stream') return undefined;
    const digest = await connection.callIfAvailable('EVAL', SCRIPT, 1, key);
    if (digest !== undefined) return new GroupWitness(asText(digest), true);
    return new GroupWitness(String(await digestOfGroups(connection, key)), false);
  }

  async holds(connection: NodeConnection, key: Buffer): Promise<boolean> {
    return (await GroupWitness.take(connection, key))?.digest === this.digest;
  }

  /** Deletes the stream, and answers 1, if its groups are as they were. */
  deletion(key: Buffer | string): Command {
    return this.scripted ? ['EVAL', SCRIPT, 1, key, this.digest] : ['UNLINK', key];
  }
}
