import { keySlot } from '../../topology/key-slot.js';
import type { Client, Outgoing } from '../client/client.js';
import { Transaction, type Queued } from '../client/transaction.js';
import { LIMITS } from '../limits.js';
import { CHANNELS_SLOT, NO_SLOT } from '../nodes/nodes.js';
import type { Traits } from '../requests/request.js';
import { abortedBy } from '../requests/verdict.js';
import {
  array,
  codeOf,
  error,
  isError,
  isNil,
  nilArray,
  NOTHING,
  OK,
  status,
  strings,
} from '../resp/frames.js';
import { elementsOf } from '../resp/reply-framer.js';
import { crossSlot, rewritten, runAlone, type Answer, type Call } from './call.js';

const [MULTI, EXEC, QUEUED] = [strings(['MULTI']), strings(['EXEC']), status('QUEUED')];
const EXECABORT = error('EXECABORT Transaction discarded because of previous errors.');
const TOO_LONG = error('ERR this transaction is larger than the proxy can keep in memory');
// What a queued command costs beside its bytes.
const ENTRY_BYTES = 256;

export function multi(client: Client): Promise<void> | undefined {
  if (client.transaction) {
    refuseInside(client, client.transaction, 'MULTI', 'ERR MULTI calls can not be nested');
    return;
  }
  // If a node denied MULTI, the commands behind it would run one by one.
  const answer = client.ifPermitted([['MULTI'], ['EXEC']], () => {
    client.transaction = new Transaction(client.watch?.slot);
    return OK;
  });
  if (Buffer.isBuffer(answer)) {
    client.replies.add(answer);
    return;
  }
  return answer.then((reply) => client.replies.add(reply));
}

/** Answers a command that cannot be queued, and dooms the transaction. */
export function refuseToQueue(transaction: Transaction, reply: Buffer): Buffer {
  transaction.abort ??= codeOf(reply) === 'CROSSSLOT' ? abortedBy(reply) : EXECABORT;
  return reply;
}

export function enqueue(
  transaction: Transaction,
  entry: Queued,
  keys: readonly Buffer[] = [],
): Buffer {
  const slots = keys.map((key) => keySlot(key));
  transaction.slot ??= slots[0];
  if (slots.some((slot) => slot !== transaction.slot)) {
    return refuseToQueue(transaction, crossSlot('A transaction'));
  }
  if (transaction.abort) return QUEUED;
  const bytes = transaction.bytes + ENTRY_BYTES + ('frame' in entry ? entry.frame.length : 0);
  if (bytes > LIMITS.requestBytes) return refuseToQueue(transaction, TOO_LONG);
  transaction.bytes = bytes;
  transaction.queued.push(entry);
  for (const key of keys) transaction.keys.push(key);
  return QUEUED;
}

export function discard(client: Client): Promise<void> | undefined {
  if (!client.transaction) {
    client.replies.add(error('ERR DISCARD without MULTI'));
    return;
  }
  client.transaction = undefined;
  client.unwatch();
  client.replies.add(OK);
}

export function exec(client: Client): Promise<void> | undefined {
  const { transaction, replies } = client;
  if (!transaction) {
    replies.add(error('ERR EXEC without MULTI'));
    return;
  }
  client.transaction = undefined;
  if (transaction.abort) {
    client.unwatch();
    replies.add(transaction.abort);
    return;
  }
  if (client.watch) return runAlone(client, () => execWatched(client, transaction));
  if (transaction.queued.some((entry) => 'answer' in entry || entry.rewrite)) {
    return runAlone(client, async () =>
      completed(transaction, await client.ask(whole(transaction))),
    );
  }
  client.send(whole(transaction), replies.reserve());
}

/**
 * A node sees a watched key change only while the key is its own. So the transaction begins by
 * asking for those keys, and the node refuses it if one of them has moved or may have.
 */
async function execWatched(client: Client, transaction: Transaction): Promise<Buffer> {
  const { watch, account, protocol } = client;
  const guard = watch && account?.mayUseExists ? [strings(['EXISTS', ...watch.keys])] : [];
  // Without the guard, the target of a move would take a write to a key that is still at the source.
  const via = watch?.via?.asking && guard.length === 0 ? undefined : watch?.via;
  const reply = via
    ? await client.ask(whole(transaction, guard, { via, needsOwnLink: true }))
    : NOTHING;
  const hasRun = reply.length > 0 && !isError(reply);
  if (!hasRun) via?.link.close();
  client.unwatch(hasRun);
  if (
    account &&
    guard.length > 0 &&
    /NOPERM.*'exists'/.test(reply.toString('latin1', 0, hasRun ? 0 : 512))
  ) {
    account.mayUseExists = false;
    return nilArray(protocol);
  }
  return reply.length === 0 ? nilArray(protocol) : completed(transaction, reply, guard.length);
}

function whole(transaction: Transaction, first: Buffer[] = [], traits: Traits = {}): Outgoing {
  const { queued, slot, keys, scripts, publishes } = transaction;
  const frames = [...first, ...queued.flatMap((entry) => ('frame' in entry ? [entry.frame] : []))];
  return {
    frame: Buffer.concat([MULTI, ...frames, EXEC]),
    slot: slot ?? (publishes ? CHANNELS_SLOT : NO_SLOT),
    writes: true,
    traits: { ...traits, keys, scripts, queued: frames.length },
  };
}

function completed({ queued }: Transaction, reply: Buffer, skipped = 0): Buffer {
  if (isError(reply) || isNil(reply)) return reply;
  const results = elementsOf(reply);
  let at = skipped;
  return array(
    queued.map((entry) =>
      'answer' in entry ? entry.answer() : rewritten(entry, results[at++] ?? NOTHING),
    ),
  );
}

export function watch(client: Client, { keys, frame }: Call): Answer {
  const earlier = client.watch;
  const slot = earlier?.slot ?? keySlot(keys[0] ?? '');
  if (keys.some((key) => keySlot(key) !== slot)) return crossSlot('WATCH');
  if (earlier && !earlier.via) return OK;
  return new Promise((resolve) => {
    const onReply: Traits['onReply'] = (reply, { link, askAt }) => {
      if (isError(reply)) {
        resolve(reply);
        return;
      }
      if (reply.length === 0) client.unwatch();
      const via = earlier?.via ?? (link && { link, asking: askAt !== undefined });
      const all = [...(earlier?.keys ?? []), ...keys.map((key) => Buffer.from(key))];
      client.watch = { slot, keys: distinct(all), via: reply.length > 0 ? via : undefined };
      resolve(OK);
    };
    const own = { needsPrimary: true, needsOwnLink: true, keepsLink: true, via: earlier?.via };
    client.send({ frame, slot, writes: false, traits: { ...own, keys, onReply } });
  });
}

function distinct(keys: readonly Buffer[]): Buffer[] {
  return [...new Map(keys.map((key) => [key.toString('latin1'), key])).values()];
}

export function unwatch(client: Client): Answer {
  client.unwatch();
  return OK;
}

/** Valkey then discards the transaction, and Redis goes on with it. */
export function refuseInside(
  client: Client,
  transaction: Transaction,
  name: string,
  text: string,
): void {
  const discards = client.shared.catalog.table.infoOf([name])?.flags.has('no_multi');
  client.replies.add(discards ? refuseToQueue(transaction, error(text)) : error(text));
}
