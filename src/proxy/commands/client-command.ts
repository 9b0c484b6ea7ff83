import { wordOf } from '../../connection/command-text.js';
import type { Command } from '../../connection/replies.js';
import { formatAddress } from '../../topology/address.js';
import type { Client } from '../client/client.js';
import { bulk, error, integer, nil, OK, verbatim } from '../resp/frames.js';
import { notSupported, SYNTAX_ERROR, textAt, wrongArity, type Answer } from './call.js';
import { BAD_NAME, nameIn } from './connection.js';

interface Subcommand {
  /** As in COMMAND, a negative one is the least number of words. */
  readonly arity: number;
  /** Arguments with which it changes nothing on a node. */
  readonly harmless: readonly string[];
  readonly answer: (client: Client, args: readonly Buffer[]) => Buffer;
}

const NOBODY = ['ID', '9223372036854775807'];

const SUBCOMMANDS = new Map<string, Subcommand>([
  ['ID', { arity: 2, harmless: [], answer: ({ id }) => integer(id) }],
  ['GETNAME', { arity: 2, harmless: [], answer: getName }],
  ['SETNAME', { arity: 3, harmless: [''], answer: setName }],
  ['SETINFO', { arity: 4, harmless: ['LIB-VER', ''], answer: setInfo }],
  ['INFO', { arity: 2, harmless: [], answer: (client) => listing(client, [client]) }],
  ['LIST', { arity: -2, harmless: NOBODY, answer: list }],
  ['KILL', { arity: -3, harmless: NOBODY, answer: kill }],
  ['REPLY', { arity: 3, harmless: ['ON'], answer: setReplyMode }],
  ['GETREDIR', { arity: 2, harmless: [], answer: () => integer(-1) }],
  ['NO-EVICT', { arity: 3, harmless: ['OFF'], answer: onOrOff }],
  ['CAPA', { arity: -3, harmless: ['none'], answer: () => OK }],
]);

/** What answers a CLIENT command once it is permitted, or the error that it gets. */
export function clientSubcommand(
  args: readonly Buffer[],
): (Subcommand & { probe: Command }) | Buffer {
  if (args.length < 2) return wrongArity('CLIENT');
  const name = wordOf(args[1]);
  const subcommand = SUBCOMMANDS.get(name);
  if (!subcommand) {
    const refusal = notSupported(`CLIENT ${name}`, 'clients share its connections to the nodes');
    // Clients that try a subcommand go on without it if they are told this.
    return error(
      `ERR unknown subcommand '${textAt(args, 1)}'. ${refusal.toString('latin1', 5).trim()}`,
    );
  }
  const { arity, harmless } = subcommand;
  if (arity > 0 ? args.length !== arity : args.length < -arity) return wrongArity(`CLIENT ${name}`);
  return { ...subcommand, probe: ['CLIENT', name, ...harmless] };
}

export function clientCommand(client: Client, args: readonly Buffer[]): Answer {
  const subcommand = clientSubcommand(args);
  if (Buffer.isBuffer(subcommand)) return subcommand;
  return client.ifPermitted([subcommand.probe], () => subcommand.answer(client, args));
}

function getName({ name, protocol }: Client): Buffer {
  return name === '' ? nil(protocol) : bulk(name);
}

function setName(client: Client, args: readonly Buffer[]): Buffer {
  const name = nameIn(args[2]);
  if (name === undefined) return BAD_NAME;
  client.name = name;
  return OK;
}

function setInfo(client: Client, args: readonly Buffer[]): Buffer {
  const [field, value] = [wordOf(args[2]), nameIn(args[3])];
  if (field !== 'LIB-NAME' && field !== 'LIB-VER') {
    return error(`ERR Unrecognized option '${textAt(args, 2)}'`);
  }
  if (value === undefined) {
    return error(`ERR ${textAt(args, 2)} cannot contain spaces, newlines or special characters.`);
  }
  client[field === 'LIB-NAME' ? 'libraryName' : 'libraryVersion'] = value;
  return OK;
}

function setReplyMode({ replies }: Client, args: readonly Buffer[]): Buffer {
  const mode = wordOf(args[2]).toLowerCase();
  if (mode !== 'on' && mode !== 'off' && mode !== 'skip') return SYNTAX_ERROR;
  replies.setMode(mode);
  return OK;
}

function onOrOff(_: Client, args: readonly Buffer[]): Buffer {
  return ['ON', 'OFF'].includes(wordOf(args[2])) ? OK : SYNTAX_ERROR;
}

function list(client: Client, args: readonly Buffer[]): Buffer {
  const ids = new Set(args.slice(3).map((_, at) => textAt(args, at + 3)));
  const chosen =
    wordOf(args[2]) === 'ID' && ids.size > 0
      ? [...client.peers].filter(({ id }) => ids.has(`${id}`))
      : matching(client, args, false);
  return Buffer.isBuffer(chosen) ? chosen : listing(client, chosen);
}

function kill(client: Client, args: readonly Buffer[]): Buffer {
  const isOldForm = args.length === 3;
  const chosen = isOldForm
    ? [...client.peers].filter((peer) => fieldsOf(peer).addr === textAt(args, 2))
    : matching(client, args, true);
  if (Buffer.isBuffer(chosen)) return chosen;
  for (const peer of chosen) {
    if (peer === client) peer.end();
    else peer.destroy();
  }
  if (!isOldForm) return integer(chosen.length);
  return chosen.length > 0 ? OK : error('ERR No such client');
}

function matching(client: Client, args: readonly Buffer[], skipsMe: boolean): Client[] | Buffer {
  let chosen = [...client.peers].filter(({ isEnding }) => !isEnding);
  if (args.length % 2 === 1) return SYNTAX_ERROR;
  for (let at = 2; at < args.length; at += 2) {
    const [filter, value] = [wordOf(args[at]).toLowerCase(), textAt(args, at + 1)];
    const word = value.toLowerCase();
    if (filter === 'skipme' && ['yes', 'no'].includes(word)) skipsMe = word === 'yes';
    else if (filter === 'type') {
      if (!['normal', 'pubsub', 'master', 'replica', 'slave'].includes(word)) {
        return error(`ERR Unknown client type '${value}'`);
      }
      chosen = chosen.filter((peer) => (isSubscriber(peer) ? 'pubsub' : 'normal') === word);
    } else if (['id', 'addr', 'laddr', 'user', 'name'].includes(filter)) {
      chosen = chosen.filter((peer) => `${fieldsOf(peer)[filter] ?? ''}` === value);
    } else return SYNTAX_ERROR;
  }
  return chosen.filter((peer) => !(skipsMe && peer === client));
}

function isSubscriber({ subscriptions }: Client): boolean {
  return subscriptions?.isEmpty === false;
}

function listing({ protocol }: Client, clients: readonly Client[]): Buffer {
  const lineOf = (client: Client): string =>
    Object.entries(fieldsOf(client))
      .map(([field, value]) => `${field}=${value}`)
      .join(' ');
  return verbatim(clients.map((client) => `${lineOf(client)}\n`).join(''), protocol);
}

function fieldsOf(client: Client): Record<string, string | number> {
  const { socket, subscriptions, transaction, identity } = client;
  const secondsSince = (time: number): number => Math.floor((performance.now() - time) / 1000);
  const flags = [isSubscriber(client) && 'P', transaction && 'x', client.courier.isBlocked && 'b'];
  return {
    id: client.id,
    addr: formatAddress({ host: socket.remoteAddress ?? '', port: socket.remotePort ?? 0 }),
    laddr: formatAddress({ host: socket.localAddress ?? '', port: socket.localPort ?? 0 }),
    fd: -1,
    name: client.name,
    age: secondsSince(client.connectedAt),
    idle: secondsSince(client.activeAt),
    flags: flags.filter(Boolean).join('') || 'N',
    db: identity?.database ?? 0,
    sub: subscriptions?.countOf('channel') ?? 0,
    psub: subscriptions?.countOf('pattern') ?? 0,
    ssub: subscriptions?.countOf('shard') ?? 0,
    multi: transaction?.queued.length ?? -1,
    // Clients read these as numbers, and fail without them.
    qbuf: 0,
    'qbuf-free': 0,
    'argv-mem': 0,
    obl: 0,
    oll: 0,
    omem: client.replies.unreadBytes,
    'tot-mem': client.replies.unreadBytes,
    events: 'r',
    cmd: 'NULL',
    user: identity?.user.toString('latin1') ?? 'default',
    redir: -1,
    resp: client.protocol,
    'lib-name': client.libraryName,
    'lib-ver': client.libraryVersion,
  };
}
