import { ReplyError } from '../connection/node-errors.js';
import type { Argument, Command, Reply } from '../connection/replies.js';
import { NEVER, type DumpedKey } from './dump-keys.js';
import type { Usage } from './key-usage.js';
import { inOldestFormat } from './module-payload.js';

// Both scripts begin with KEYS[1] and these: whether to replace it, its expiry time, and its usage.
const MAKE_ROOM = `
local key = KEYS[1]
if ARGV[1] == '1' then redis.call('UNLINK', key)
elseif redis.call('EXISTS', key) == 1 then return false end`;

// Only RESTORE sets the usage of a key, which would hold up the server for a large one.
const FINISH = `
local lasts = ARGV[2] == '${NEVER}'
if not lasts then redis.call('PEXPIREAT', key, ARGV[2]) end
if ARGV[3] ~= '' and (redis.call('MEMORY', 'USAGE', key) or math.huge) <= ${4 * 1024 * 1024} then
  local payload = redis.call('DUMP', key)
  redis.call('RESTORE', key, lasts and '0' or ARGV[2], payload, 'ABSTTL', 'REPLACE', ARGV[3], ARGV[4])
end
return 1`;

// Makes the key with the command in ARGV[5...].
const MAKE_SCRIPT = `${MAKE_ROOM}
redis.call(ARGV[5], key, unpack(ARGV, 6))${FINISH}`;

// Gives the draft in KEYS[2] its real name.
const PUBLISH_SCRIPT = `
if redis.call('EXISTS', KEYS[2]) == 0 then return redis.error_reply('ERR the copy has vanished') end${MAKE_ROOM}
redis.call('RENAME', KEYS[2], key)
redis.call('PERSIST', key)${FINISH}`;

const NO_USAGE = ['', ''];

export interface WriteOptions {
  readonly replace: boolean;
  readonly usage?: Usage;
  /** The cluster has the source's modules, but does not read its version of payloads. */
  readonly oldestFormat?: boolean;
}

/** Writes a whole key in one step: by its recipe if it has one, and else from its payload. */
export function writeCommand(dump: DumpedKey, options: WriteOptions): Command {
  const { key, expiresAt, payload = Buffer.of(), recipe } = dump;
  const { replace, usage, oldestFormat } = options;
  if (recipe) {
    const [name, value = ''] = recipe;
    if (expiresAt === NEVER && !usage && name?.toString() === 'SET') {
      return replace ? ['SET', key, value] : ['SET', key, value, 'NX'];
    }
    return ['EVAL', MAKE_SCRIPT, 1, key, ...scriptArguments(dump, options), ...recipe];
  }
  const bytes = oldestFormat ? inOldestFormat(payload) : payload;
  const restore: [string, ...Argument[]] =
    expiresAt === NEVER ? ['RESTORE', key, 0, bytes] : ['RESTORE', key, expiresAt, bytes, 'ABSTTL'];
  if (replace) restore.push('REPLACE');
  if (usage) restore.push(...usage);
  return restore;
}

export function publishCommand(dump: DumpedKey, draft: Buffer, options: WriteOptions): Command {
  return ['EVAL', PUBLISH_SCRIPT, 2, dump.key, draft, ...scriptArguments(dump, options)];
}

function scriptArguments({ expiresAt }: DumpedKey, { replace, usage }: WriteOptions): Argument[] {
  return [Number(replace), expiresAt, ...(usage ?? NO_USAGE)];
}

/** `foreign` is a payload of a version that the server does not read; `unreadable` any other. */
export type Written = 'written' | 'exists' | 'foreign' | 'unreadable';

/** Reads the reply to one of these commands, and throws any error that is not about the one key. */
export function outcomeOf(reply: Reply | undefined): Written {
  if (!(reply instanceof Error)) return reply === null ? 'exists' : 'written';
  if (reply instanceof ReplyError) {
    if (reply.why === 'key-exists') return 'exists';
    if (reply.why === 'foreign-payload') return 'foreign';
    if (reply.why === 'bad-payload') return 'unreadable';
  }
  throw reply;
}
