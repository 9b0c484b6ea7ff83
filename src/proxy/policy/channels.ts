import { withoutPrefix } from '../../formats/stored-names.js';
import { headOf } from '../event-channel.js';
import type { Value } from '../resp/value.js';
import { narrowPattern, widenPattern } from './event-patterns.js';
import { matchesGlob, tokensOf } from './glob.js';

const textOf = (bytes: Buffer): string => bytes.toString('latin1');
// Long enough for any head. The key after it can be large.
const startOf = (channel: Buffer): string => channel.toString('latin1', 0, 32);
const bytesOf = (text: string): Buffer => Buffer.from(text, 'latin1');

export function carriesKeys(channel: Buffer): boolean {
  return headOf(startOf(channel)).kind === 'event';
}

export function channelAtServer(channel: Buffer, store: (key: Buffer) => Buffer): Buffer {
  const { kind, length } = headOf(startOf(channel));
  if (kind !== 'space') return channel;
  return Buffer.concat([channel.subarray(0, length), store(channel.subarray(length))]);
}

/** Undefined for the channel of a key that is stored without a prefix. */
export function channelAtClient(channel: Buffer): Buffer | undefined {
  const { kind, length } = headOf(startOf(channel));
  if (kind !== 'space') return channel;
  const key = withoutPrefix(channel.subarray(length));
  return key && Buffer.concat([channel.subarray(0, length), key]);
}

export function patternAtServer(pattern: Buffer): Buffer {
  return bytesOf(widenPattern(textOf(pattern)));
}

export function matchesChannel(pattern: Buffer, channel: Buffer): boolean {
  return matchesGlob(tokensOf(textOf(pattern)), textOf(channel));
}

function patternAtClient(pattern: Buffer): Buffer {
  return bytesOf(narrowPattern(textOf(pattern)));
}

/** A frame of pub/sub as the client is to see it, or undefined if it is not to. */
export function messageAtClient(items: Value[]): Value[] | undefined {
  const [kind, subject, second, third] = items;
  if (!Buffer.isBuffer(kind) || !Buffer.isBuffer(subject)) return items;
  switch (textOf(kind)) {
    case 'subscribe':
    case 'unsubscribe':
      return items.with(1, channelAtClient(subject) ?? subject);
    case 'psubscribe':
    case 'punsubscribe':
      return items.with(1, patternAtClient(subject));
    case 'message': {
      const event = eventAtClient(subject, second);
      return event && [kind, ...event];
    }
    case 'pmessage': {
      const [pattern, event] = [patternAtClient(subject), eventAtClient(second, third)];
      if (!event) return undefined;
      const isAsServerSaw = event[0] === second && pattern.equals(subject);
      return isAsServerSaw || matchesChannel(pattern, event[0])
        ? [kind, pattern, ...event]
        : undefined;
    }
    default:
      return items;
  }
}

/** The event of a name without a prefix would be taken for one of the client's key of that name. */
function eventAtClient(channel?: Value, payload?: Value): [Buffer, Buffer] | undefined {
  if (!Buffer.isBuffer(channel) || !Buffer.isBuffer(payload)) return undefined;
  const name = channelAtClient(channel);
  const content = carriesKeys(channel) ? withoutPrefix(payload) : payload;
  return name && content && [name, content];
}
