import { SHARD_RULES } from '../../routing/across-shards.js';
import { SPLIT_RULES } from '../../routing/across-slots.js';
import { mayBlock } from '../../routing/blocking.js';
import { isRepeatable } from '../../routing/command-rules.js';
import { keySlot } from '../../topology/key-slot.js';
import type { Client } from '../client/client.js';
import type { Transaction } from '../client/transaction.js';
import { CHANNELS_SLOT, NO_SLOT } from '../nodes/nodes.js';
import type { Script } from '../nodes/scripts.js';
import { KINDS, verbOf, type Kind } from '../pubsub/feed.js';
import { Subscriptions } from '../pubsub/subscriptions.js';
import type { Traits } from '../requests/request.js';
import { codeOf, isError, textOf, verbatim } from '../resp/frames.js';
import { acrossShards, killOnAnyShard, shardChannels, shardSubscribers } from './across-shards.js';
import { sendInParts } from './across-slots.js';
import { block } from './blocking.js';
import {
  commandOf,
  crossSlot,
  notSupported,
  rewritten,
  runAlone,
  wrongArity,
  type Answer,
  type Call,
} from './call.js';
import { asOneServer, info } from './info.js';
import { scan } from './scan.js';
import { enqueue, refuseInside, refuseToQueue, watch } from './transactions.js';
import { wait } from './wait.js';

type Procedure = (client: Client, call: Call) => Answer;

/** The commands that take more than one request. Each runs by itself. */
const PROCEDURES = new Map<string, Procedure>([
  ['SCAN', scan],
  ['INFO', info],
  ['WAIT', wait],
  ['WATCH', watch],
  ['SCRIPT KILL', killOnAnyShard],
  ['FUNCTION KILL', killOnAnyShard],
  ['PUBSUB SHARDCHANNELS', shardChannels],
  ['PUBSUB SHARDNUMSUB', shardSubscribers],
]);
for (const [name, merge] of SHARD_RULES) {
  PROCEDURES.set(name, (client, call) => acrossShards(client, call, merge));
}
for (const kind of KINDS) {
  for (const subscribes of [true, false]) {
    PROCEDURES.set(verbOf(kind, subscribes).toUpperCase(), subscription(kind, subscribes));
  }
}

const SCRIPT = /^(EVAL|EVALSHA|FCALL)(_RO)?$/;
const QUESTION = /^(PUBSUB|ROLE|LASTSAVE|ACL |FUNCTION STATS)|HELP$/;
// A cursor means something only to the process that gave it.
const WITH_CURSOR = /^[HSZ]SCAN$/;

export function route(client: Client, call: Call): Promise<void> | undefined {
  const { name, info, args, keys, frame } = call;
  const alone = (procedure: Procedure): Promise<void> | undefined =>
    runAlone(client, async () => rewritten(call, await procedure(client, call)));
  const procedure = PROCEDURES.get(name);
  if (procedure) return alone(procedure);
  const isAboutChannels = name === 'PUBLISH' || name.startsWith('PUBSUB');
  const slot = keys[0] ? keySlot(keys[0]) : isAboutChannels ? CHANNELS_SLOT : NO_SLOT;
  if (keys.some((key, at) => at > 0 && keySlot(key) !== slot)) {
    const rule = SPLIT_RULES.get(name);
    if (rule && (args.length - 1) % rule.width === 0) {
      sendInParts(client, call, rule);
      return;
    }
    client.replies.add(rule ? wrongArity(name) : crossSlot(name));
    return;
  }
  const command = commandOf(args);
  if (mayBlock(command, info)) return alone(() => block(client, call, slot));
  const [isScript, needsPrimary] = [SCRIPT.test(name), WITH_CURSOR.test(name)];
  const isPlain = !isScript && !needsPrimary && !client.shared.rewriter;
  if (isPlain) client.shared.catalog.notePlain(info);
  const script = isScript ? scriptOf(client, call) : undefined;
  const writes = !isRepeatable(command, info) && !(keys.length === 0 && QUESTION.test(name));
  const traits: Traits = { keys, isScript, needsPrimary, scripts: script && [script] };
  const place = client.replies.reserve();
  if (!call.rewrite && !script) {
    client.send({ frame, slot, writes, traits }, place);
    return;
  }
  const onReply = (reply: Buffer): void => {
    // The node was given it, so someone has flushed the scripts since.
    if (script && codeOf(reply) === 'NOSCRIPT') client.shared.scripts.forget(script);
    client.replies.fill(place, rewritten(call, reply));
  };
  client.send({ frame, slot, writes, traits: { ...traits, onReply } });
}

/** Takes a command into the client's transaction. */
export function queue(client: Client, transaction: Transaction, call: Call): undefined {
  const { name, frame, keys } = call;
  const { replies, protocol } = client;
  if (name === 'WATCH') {
    refuseInside(client, transaction, name, 'ERR WATCH inside MULTI is not allowed');
    return;
  }
  if (name !== 'INFO' && PROCEDURES.has(name)) {
    const refusal = notSupported(`${name} inside MULTI`, 'a transaction runs on one shard');
    replies.add(refuseToQueue(transaction, refusal));
    return;
  }
  const script = SCRIPT.test(name) ? scriptOf(client, call) : undefined;
  if (script && !transaction.scripts.includes(script)) transaction.scripts.push(script);
  transaction.publishes ||= name === 'PUBLISH';
  const asStandalone = (reply: Buffer): Buffer =>
    isError(reply) ? reply : verbatim(asOneServer([textOf(reply)]), protocol);
  const rewrite = name === 'INFO' ? asStandalone : call.rewrite;
  replies.add(enqueue(transaction, { frame, rewrite }, keys));
}

/** The script that the node needs to have for this call, if the proxy has seen it. */
function scriptOf({ shared: { scripts } }: Client, { name, args }: Call): Script | undefined {
  if (name.startsWith('EVALSHA')) return scripts.find(args[1]);
  if (name.startsWith('EVAL')) scripts.remember(args[1]);
  return undefined;
}

function subscription(kind: Kind, subscribes: boolean): Procedure {
  return (client, { args }) => {
    const names = args.slice(1).map((name) => name.toString('latin1'));
    const subscriptions = (client.subscriptions ??= new Subscriptions(client, client.shared));
    return subscriptions[subscribes ? 'subscribe' : 'unsubscribe'](kind, names);
  };
}
