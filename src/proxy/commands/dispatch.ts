import { commandName, wordOf } from '../../connection/command-text.js';
import type { CommandInfo } from '../../routing/command-table.js';
import { keywordOf } from '../../routing/known-keys.js';
import { question, type Client } from '../client/client.js';
import { codeOf, contentOf, error, isError, OK, strings } from '../resp/frames.js';
import { editInSlices } from '../resp/long-lists.js';
import { elementsOf } from '../resp/reply-framer.js';
import { decode, encode } from '../resp/value.js';
import {
  commandOf,
  notSupported,
  runAlone,
  textAt,
  wrongArity,
  type Answer,
  type Call,
} from './call.js';
import { clientCommand, clientSubcommand } from './client-command.js';
import { auth, echo, hello, ping, quit, reset, select } from './connection.js';
import { refusalOf } from './refused.js';
import { queue, route } from './route.js';
import { discard, enqueue, exec, multi, refuseToQueue, unwatch } from './transactions.js';

type Work = Promise<void> | undefined;

/** The commands that are about the connection, which the proxy answers itself. */
const OWN = new Map<string, (client: Client, args: readonly Buffer[]) => Answer>([
  ['AUTH', auth],
  ['HELLO', hello],
  ['SELECT', select],
  ['PING', ping],
  ['ECHO', echo],
  ['CLIENT', clientCommand],
  ['RESET', reset],
  ['QUIT', quit],
  ['UNWATCH', unwatch],
]);

const TRANSACTING = new Map([
  ['MULTI', multi],
  ['EXEC', exec],
  ['DISCARD', discard],
]);

const FOR_SUBSCRIBERS = /^([PS]?(UN)?SUBSCRIBE|PING|QUIT|RESET)$/;

/** Carries out one command. If it gives a promise, the next command must wait for it. */
export function dispatch(client: Client, args: readonly Buffer[], frame: Buffer): Work {
  const word = wordOf(args[0]);
  if (client.isOnlySubscriber && !FOR_SUBSCRIBERS.test(word)) {
    const text = `ERR Can't execute '${word.toLowerCase()}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context`;
    return refuse(client, error(text));
  }
  const transacting = TRANSACTING.get(word);
  if (transacting) return args.length > 1 ? refuse(client, wrongArity(word)) : transacting(client);
  const own = OWN.get(word);
  if (own && (!client.transaction || word === 'RESET' || word === 'QUIT')) {
    return runAlone(client, () => own(client, args));
  }
  if (own && word !== 'PING' && word !== 'ECHO') return queueOwn(client, word, args);
  const { catalog } = client.shared;
  const goOn = (): Work => {
    const info = catalog.table.infoOf(commandOf(args));
    return info ? check(client, info, args, frame) : refuse(client, unknown(client, args));
  };
  if (catalog.table.infoOf([word])) return goOn();
  return catalog.reload()?.then(goOn) ?? goOn();
}

function check(client: Client, info: CommandInfo, args: readonly Buffer[], frame: Buffer): Work {
  const command = commandOf(args);
  const name = commandName(args[1] ? [command[0], keywordOf(args[1])] : command);
  const refusal = refusalOf(name, info);
  if (refusal) return refuse(client, refusal);
  const { arity } = info;
  if (arity > 0 ? args.length !== arity : args.length < -arity)
    return refuse(client, wrongArity(info.name));
  const goOn = (places: readonly number[]): Work => {
    const call = rewrite(client, { name, info, args, frame, keys: keysAt(args, places) }, places);
    if (Buffer.isBuffer(call)) return refuse(client, call);
    if (!client.transaction) return route(client, call);
    queue(client, client.transaction, call);
    return undefined;
  };
  return info.findKeys ? goOn(info.findKeys(command)) : askForKeys(client, args).then(goOn);
}

function rewrite(client: Client, call: Call, places: readonly number[]): Call | Buffer {
  const isAboutChannels = /^S(PUBLISH|(UN)?SUBSCRIBE)$/.test(call.name);
  const result = client.shared.rewriter?.request(
    call.name,
    call.args,
    isAboutChannels ? [] : places,
  );
  if (!result) return call;
  if ('error' in result) return error(Buffer.from(result.error).toString('latin1'));
  const { args, reply } = result;
  const edit = reply && ((frame: Buffer) => encode(reply(decode(frame))));
  return {
    ...call,
    args,
    frame: strings(args),
    keys: keysAt(args, places),
    rewrite: edit && call.name === 'KEYS' ? (frame) => editInSlices(frame, edit) : edit,
  };
}

function keysAt(args: readonly Buffer[], places: readonly number[]): Buffer[] {
  return places.map((at) => args[at]).filter((key) => key !== undefined);
}

/** A command that has no keys, or is malformed, gets an error here and so goes to any node. */
async function askForKeys(client: Client, args: readonly Buffer[]): Promise<number[]> {
  const reply = await client.ask(question(['COMMAND', 'GETKEYS', ...args]));
  const isDenied = isError(reply) && codeOf(reply) === 'NOPERM';
  const keys = isDenied
    ? await client.shared.catalog.keysOf(args)
    : elementsOf(reply).map(contentOf);
  let last = 0;
  return keys.map((key) => {
    const later = args.findIndex((arg, at) => at > last && arg.equals(key));
    return (last = later > 0 ? later : args.findLastIndex((arg) => arg.equals(key)));
  });
}

function queueOwn(client: Client, word: string, args: readonly Buffer[]): Work {
  const { transaction, replies, identity } = client;
  const staysInDatabase = word === 'SELECT' && textAt(args, 1) === `${identity?.database ?? 0}`;
  if (transaction && (word === 'UNWATCH' || staysInDatabase)) {
    replies.add(enqueue(transaction, { answer: () => OK }));
    return;
  }
  if (!transaction || word !== 'CLIENT' || wordOf(args[1]) === 'REPLY')
    return refuse(client, notSupported(`${word} inside MULTI`, 'send it by itself'));
  const subcommand = clientSubcommand(args);
  if (Buffer.isBuffer(subcommand)) return refuse(client, subcommand);
  const entry = { answer: () => subcommand.answer(client, args) };
  return Promise.resolve(client.ifPermitted([subcommand.probe], () => OK)).then((verdict) => {
    replies.add(verdict === OK ? enqueue(transaction, entry) : refuseToQueue(transaction, verdict));
  });
}

function refuse({ transaction, replies }: Client, reply: Buffer): Work {
  replies.add(transaction ? refuseToQueue(transaction, reply) : reply);
  return undefined;
}

// In the servers' own words. It is never passed on: under a new name it could be any command.
function unknown({ shared }: Client, args: readonly Buffer[]): Buffer {
  const isRedis6 = !shared.catalog.table.infoOf(['FUNCTION']);
  const [quote, gap] = isRedis6 ? ['`', ', '] : ["'", ' '];
  let shown = '';
  for (let at = 1; at < args.length && shown.length < 128; at++) {
    shown += `${quote}${textAt(args, at).slice(0, 128 - shown.length)}${quote}${gap}`;
  }
  return error(
    `ERR unknown command ${quote}${textAt(args, 0)}${quote}, with args beginning with: ${shown}`,
  );
}
