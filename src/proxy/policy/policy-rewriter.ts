import type { HashingPolicy } from '../../formats/hashing-policy.js';
import { MAX_KEY_BYTES, storedName, storedPattern } from '../../formats/stored-names.js';
import { quoteBytes } from '../../text/wording.js';
import type { Value } from '../resp/value.js';
import type { Rewriter, Rewritten } from '../rewriter.js';
import {
  carriesKeys,
  channelAtClient,
  channelAtServer,
  matchesChannel,
  messageAtClient,
  patternAtServer,
} from './channels.js';
import {
  asKey,
  asKeys,
  asScanPage,
  asScriptReply,
  atItems,
  REPLY_EDITS,
  withItems,
} from './replies.js';

const SCRIPTS = new Set(['EVAL', 'EVAL_RO', 'EVALSHA', 'EVALSHA_RO', 'FCALL', 'FCALL_RO']);
const SORT_OPTION_WIDTHS = new Map([
  ['LIMIT', 3],
  ['BY', 2],
  ['GET', 2],
  ['STORE', 2],
]);

type Args = readonly Buffer[];

const wordAt = (args: Args, at: number): string =>
  args[at]?.toString('latin1', 0, 16).toUpperCase() ?? '';

/** Puts the prefix of a hashing policy on each key, and takes it off each name that comes back. */
export class PolicyRewriter implements Rewriter {
  constructor(private readonly policy: HashingPolicy) {}

  request(name: string, args: Args, keys: readonly number[]): Rewritten | undefined {
    let error: string | undefined;
    const store = (key: Buffer): Buffer => {
      const stored = storedName(this.policy, key);
      if (typeof stored !== 'string') return stored;
      error ??=
        stored === 'no-rule'
          ? `ERR no rule of the hashing policy matches the key ${quoteBytes(key, 60)}`
          : `ERR under a hashing policy, the name of a key has at most ${MAX_KEY_BYTES} bytes`;
      return key;
    };
    const rewritten =
      keys.length > 0 ? withKeys(name, args, keys, store) : keyless(name, args, store);
    // Nobody can be subscribed to such a key, and a server confirms that all the same.
    return error === undefined || name === 'UNSUBSCRIBE' ? rewritten : { error };
  }

  message(items: Value[]): Value[] | undefined {
    return messageAtClient(items);
  }
}

type Store = (key: Buffer) => Buffer;

function withKeys(name: string, given: Args, keys: readonly number[], store: Store): Rewritten {
  if ((name === 'SORT' || name === 'SORT_RO') && sortsByOtherKeys(given)) {
    return {
      error: `ERR a pattern in BY or GET of ${name} is not supported under a hashing policy`,
    };
  }
  const args = [...given];
  let stored: Buffer | undefined;
  for (const at of keys) {
    const key = given[at];
    if (key) args[at] = stored = store(key);
  }
  const reply = stored && SCRIPTS.has(name) ? asScriptReply(stored) : REPLY_EDITS.get(name);
  return { args, reply };
}

/** The server would make those names from the elements, and only the policy knows their prefixes. */
function sortsByOtherKeys(args: Args): boolean {
  for (let at = 2; at < args.length; at += SORT_OPTION_WIDTHS.get(wordAt(args, at)) ?? 1) {
    if (['BY', 'GET'].includes(wordAt(args, at)) && args[at + 1]?.includes('*')) return true;
  }
  return false;
}

function keyless(name: string, args: Args, store: Store): Rewritten | undefined {
  const from = (first: number, edit: (arg: Buffer) => Buffer): Args =>
    args.map((arg, at) => (at < first ? arg : edit(arg)));
  const channel = (one: Buffer): Buffer => channelAtServer(one, store);
  switch (name) {
    case 'KEYS':
      return { args: from(1, storedPattern), reply: asKeys };
    case 'SCAN': {
      const isPattern = (at: number): boolean =>
        at > 2 && at % 2 === 1 && wordAt(args, at - 1) === 'MATCH';
      return {
        args: args.map((arg, at) => (isPattern(at) ? storedPattern(arg) : arg)),
        reply: asScanPage,
      };
    }
    case 'RANDOMKEY':
      return { args, reply: asKey };
    case 'SUBSCRIBE':
    case 'UNSUBSCRIBE':
      return { args: from(1, channel) };
    case 'PSUBSCRIBE':
    case 'PUNSUBSCRIBE':
      return tooLong(args) ?? { args: from(1, patternAtServer) };
    case 'PUBLISH': {
      const [command, to, payload] = args;
      if (!command || !to || !payload || args.length > 3) return undefined;
      return { args: [command, channel(to), carriesKeys(to) ? store(payload) : payload] };
    }
    case 'PUBSUB':
    case 'PUBSUB NUMSUB':
    case 'PUBSUB CHANNELS':
      if (wordAt(args, 1) === 'CHANNELS')
        return (
          tooLong(args) ?? {
            args: from(2, patternAtServer),
            reply: (reply) => asChannels(reply, args[2]),
          }
        );
      if (wordAt(args, 1) !== 'NUMSUB') return undefined;
      return { args: from(2, channel), reply: atItems((at) => at % 2 === 0, asChannel) };
    default:
      return undefined;
  }
}

function tooLong(patterns: Args): Rewritten | undefined {
  if (patterns.every(({ length }) => length <= MAX_KEY_BYTES)) return undefined;
  return { error: `ERR under a hashing policy, a pattern has at most ${MAX_KEY_BYTES} bytes` };
}

function asChannel(value: Value): Value {
  return Buffer.isBuffer(value) ? (channelAtClient(value) ?? value) : value;
}

function asChannels(reply: Value, pattern: Buffer | undefined): Value {
  return withItems(reply, (channels) =>
    channels
      .map(asChannel)
      .filter((one) => !pattern || !Buffer.isBuffer(one) || matchesChannel(pattern, one)),
  );
}
