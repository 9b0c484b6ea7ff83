import { createHash } from 'node:crypto';
import { printable } from '../text/wording.js';
import { parseAccount, PasswordHash, type Abilities } from '../topology/abilities.js';
import type { NodeReport } from '../topology/topology.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { asMap, asText, type Reply } from '../connection/replies.js';
import { tryScript } from './read-script.js';

/**
 * How to learn what a server can do. `ask` only reads. `probe` also tries commands where it may not
 * ask, which changes nothing but adds to the server's count of errors. `ask-less` is `ask` without
 * the commands of primaries, which are most of the bytes in a snapshot.
 */
export type Inquiry = (typeof INQUIRIES)[number];

const INQUIRIES = ['ask-less', 'ask', 'probe'] as const;

export function moreThorough(one: Inquiry, other: Inquiry = one): Inquiry {
  return INQUIRIES.indexOf(one) > INQUIRIES.indexOf(other) ? one : other;
}

// The commands that carry data in a replication stream or a move, on every supported server.
// Each needs an argument, so that its bare name is a harmless probe.
const DATA_COMMANDS = `RESTORE RESTORE-ASKING SELECT DEL UNLINK RENAME RENAMENX EXPIRE PEXPIRE
  EXPIREAT PEXPIREAT PERSIST SORT SET SETNX SETEX PSETEX MSET MSETNX GETSET APPEND SETRANGE SETBIT
  BITOP BITFIELD INCR INCRBY DECR DECRBY PFADD PFMERGE HSET HMSET HSETNX HINCRBY HDEL LPUSH RPUSH
  LPUSHX RPUSHX LPOP RPOP LSET LINSERT LREM LTRIM RPOPLPUSH SADD SREM SMOVE SUNIONSTORE SINTERSTORE
  SDIFFSTORE ZADD ZINCRBY ZREM ZUNIONSTORE ZINTERSTORE GEOADD XADD XDEL XTRIM XGROUP XCLAIM XACK
  XSETID`.split(/\s+/);

// COMMAND INFO describes them in 25 KB, which take rct several milliseconds to read for each node.
const KNOWN_SCRIPT = `
local known = redis.call('COMMAND', 'INFO', unpack(ARGV))
for i = 1, #ARGV do known[i] = known[i] and 1 or 0 end
return known`;

const MOST_DATABASES = 2 ** 20;

export async function readAbilities(
  connection: NodeConnection,
  inquiry: Inquiry,
  { info, settings, view }: NodeReport,
): Promise<Abilities> {
  const skipsCommands = inquiry === 'ask-less' && view.myself.role === 'primary';
  const [commands, [accounts, user, password, required]] = await Promise.all([
    lookUpCommands(connection, skipsCommands ? ['PING'] : DATA_COMMANDS),
    connection.pipeline([
      ['ACL', 'LIST'],
      ['CONFIG', 'GET', 'masteruser'],
      ['CONFIG', 'GET', 'masterauth'],
      ['CONFIG', 'GET', 'requirepass'],
    ]),
  ]);
  const mayProbe = inquiry === 'probe';
  const hidesDatabases = info.flavor === 'valkey' && settings.size === 0;
  return {
    ...(skipsCommands && Array.isArray(commands)
      ? { commandsSkipped: true }
      : { missingCommands: await missingFrom(commands, connection, mayProbe) }),
    ...(Array.isArray(accounts) && {
      users: new Map(accounts.map((line) => parseAccount(printable(asText(line))))),
    }),
    ...(Array.isArray(user) &&
      Array.isArray(password) && {
        login: { user: printable(valueIn(user)), password: hashIn(password) },
      }),
    ...(Array.isArray(required) && { requiredPassword: hashIn(required) }),
    ...(mayProbe && hidesDatabases && { databases: await probeDatabases(connection) }),
  };
}

/** A list with a false entry for each name that the server lacks, or the server's error. */
async function lookUpCommands(
  connection: NodeConnection,
  names: readonly string[],
): Promise<Reply | undefined> {
  const known = names.length > 1 ? await tryScript(connection, KNOWN_SCRIPT, names) : undefined;
  // COMMAND LIST would be shorter, but it shows a renamed command under its old name.
  return known ?? (await connection.pipeline([['COMMAND', 'INFO', ...names]]))[0];
}

async function missingFrom(
  described: Reply | undefined,
  connection: NodeConnection,
  mayProbe: boolean,
): Promise<string[] | undefined> {
  if (Array.isArray(described)) return DATA_COMMANDS.filter((_, index) => !described[index]);
  return mayProbe ? probeCommands(connection) : undefined;
}

function valueIn(setting: Reply[]): string {
  const [value] = asMap(setting).values();
  return value ? asText(value) : '';
}

function hashIn(setting: Reply[]): PasswordHash | undefined {
  const [value] = asMap(setting).values();
  if (!Buffer.isBuffer(value) || value.length === 0) return undefined;
  return new PasswordHash(createHash('sha256').update(value).digest('hex'));
}

// A server looks a command up before it looks at the user's permissions.
async function probeCommands(connection: NodeConnection): Promise<string[]> {
  const replies = await connection.pipeline(DATA_COMMANDS.map((name) => [name]));
  return DATA_COMMANDS.filter((_, index) => {
    const reply = replies[index];
    return reply instanceof ReplyError && reply.unknownCommand;
  });
}

async function probeDatabases(connection: NodeConnection): Promise<number | undefined> {
  let [known, missing] = [0, MOST_DATABASES];
  while (missing - known > 1) {
    const middle = Math.min(2 * known + 1, (known + missing) >> 1);
    const [reply] = await connection.pipeline([
      ['SELECT', middle],
      ['SELECT', 0],
    ]);
    if (!(reply instanceof ReplyError)) known = middle;
    else if (reply.unavailable) return undefined;
    else missing = middle;
  }
  return missing;
}
