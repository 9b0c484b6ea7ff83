import { ReplyError } from '../connection/node-errors.js';
import type { Command, Reply } from '../connection/replies.js';
import { NEVER, type DumpedKey } from './dump-keys.js';

// Runs the command in ARGV[3...] to make KEYS[1], unless that exists and is not to be replaced.
const MAKE_SCRIPT = `
local key = KEYS[1]
if ARGV[1] == '1' then redis.call('UNLINK', key)
elseif redis.call('EXISTS', key) == 1 then return false end
redis.call(ARGV[3], key, unpack(ARGV, 4))
if ARGV[2] ~= '${NEVER}' then redis.call('PEXPIREAT', key, ARGV[2]) end
return 1`;

// Gives the draft in KEYS[2] its real name and expiry time.
const PUBLISH_SCRIPT = `
local key, draft = KEYS[1], KEYS[2]
if redis.call('EXISTS', draft) == 0 then return redis.error_reply('ERR the copy has vanished') end
if ARGV[1] == '1' then redis.call('UNLINK', key)
elseif redis.call('EXISTS', key) == 1 then return false end
redis.call('RENAME', draft, key)
if ARGV[2] == '${NEVER}' then redis.call('PERSIST', key) else redis.call('PEXPIREAT', key, ARGV[2]) end
return 1`;

/** Writes a whole key in one step: by its recipe if it has one, and else from its payload. */
export function writeCommand(dump: DumpedKey, replace: boolean): Command {
  const { key, expiresAt, payload = '', recipe } = dump;
  if (recipe) {
    const [name, value = ''] = recipe;
    if (expiresAt === NEVER && name?.toString() === 'SET') {
      return replace ? ['SET', key, value] : ['SET', key, value, 'NX'];
    }
    return ['EVAL', MAKE_SCRIPT, 1, key, Number(replace), expiresAt, ...recipe];
  }
  const restore: Command =
    expiresAt === NEVER
      ? ['RESTORE', key, 0, payload]
      : ['RESTORE', key, expiresAt, payload, 'ABSTTL'];
  return replace ? [...restore, 'REPLACE'] : restore;
}

export function publishCommand(dump: DumpedKey, draft: Buffer, replace: boolean): Command {
  return ['EVAL', PUBLISH_SCRIPT, 2, dump.key, draft, Number(replace), dump.expiresAt];
}

/** `foreign` is a payload of a version that the server does not read; `unreadable` any other. */
export type Written = 'written' | 'exists' | 'foreign' | 'unreadable';

/** Reads the reply to one of these commands, and throws any error that is not about the one key. */
export function outcomeOf(reply: Reply | undefined): Written {
  if (!(reply instanceof Error)) return reply === null ? 'exists' : 'written';
  if (reply instanceof ReplyError) {
    if (reply.prefix === 'BUSYKEY') return 'exists';
    if (reply.reply.includes('payload version')) return 'foreign';
    if (reply.reply.includes('Bad data format')) return 'unreadable';
  }
  throw reply;
}
