import { wordOf } from '../../connection/command-text.js';
import { question, type Client } from '../client/client.js';
import { DEFAULT_USER, NO_PASSWORD, type Identity } from '../nodes/greeting.js';
import {
  array,
  bulk,
  codeOf,
  error,
  integer,
  isError,
  OK,
  status,
  strings,
  textOf,
} from '../resp/frames.js';
import { elementsOf } from '../resp/reply-framer.js';
import {
  integerAt,
  NOT_AN_INTEGER,
  SYNTAX_ERROR,
  textAt,
  wrongArity,
  type Answer,
} from './call.js';

const PONG = status('PONG');
const ANONYMOUS: Identity = { user: DEFAULT_USER, password: NO_PASSWORD, protocol: 2, database: 0 };
const NO_DATABASE = error('ERR DB index is out of range');
const HELLO_NEEDS_LOGIN = error(
  'NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH <user> <pass> option can be used to authenticate the client and select the RESP protocol version at the same time',
);
export const BAD_NAME = error(
  'ERR Client names cannot contain spaces, newlines or special characters.',
);

export function mayComeBeforeLogin(args: readonly Buffer[]): boolean {
  return ['AUTH', 'HELLO', 'QUIT', 'RESET'].includes(wordOf(args[0]));
}

/** Lets in a client that has given no password, if the cluster would do so now. */
export async function logInAnonymously(client: Client): Promise<void> {
  if (await client.shared.accounts.admitsAnonymous()) client.become(ANONYMOUS);
}

/** Undefined for a name that a server would refuse. */
export function nameIn(bytes: Buffer | undefined): string | undefined {
  const name = bytes && bytes.length <= 4096 ? bytes.toString('latin1') : ' ';
  return /^[!-~]*$/.test(name) ? name : undefined;
}

export function auth(client: Client, args: readonly Buffer[]): Answer {
  const [, first, second] = args;
  if (!first) return wrongArity('AUTH');
  if (args.length > 3) return SYNTAX_ERROR;
  return second ? logIn(client, first, second) : logIn(client, undefined, first);
}

async function logIn(client: Client, user: Buffer | undefined, password: Buffer): Promise<Buffer> {
  const reply = await client.shared.accounts.check(user, password);
  if (isError(reply)) {
    client.shared.counters.authFailures++;
    return reply;
  }
  // Copies, so that they do not keep the whole chunk that they came in.
  const login = { user: Buffer.from(user ?? DEFAULT_USER), password: Buffer.from(password) };
  change(client, login);
  client.subscriptions?.renew();
  return reply;
}

function change(client: Client, changes: Partial<Identity>): void {
  // The link that watches is logged in as before, so EXEC cannot go on it.
  const { watch } = client;
  client.unwatch();
  client.watch = watch && { ...watch, via: undefined };
  client.become({ ...(client.identity ?? ANONYMOUS), ...changes });
}

export async function hello(client: Client, args: readonly Buffer[]): Promise<Buffer> {
  const protocol = args.length > 1 ? integerAt(args, 1) : client.protocol;
  if (protocol === undefined)
    return error('ERR Protocol version is not an integer or out of range');
  if (protocol !== 2 && protocol !== 3) return error('NOPROTO unsupported protocol version');
  let login: [Buffer, Buffer] | undefined;
  let name: string | undefined;
  for (let at = 2; at < args.length; at += 2) {
    const [option, first, second] = [wordOf(args[at]), args[at + 1], args[at + 2]];
    if (option === 'AUTH' && first && second) {
      login = [first, second];
      at++;
    } else if (option === 'SETNAME' && first) {
      name = nameIn(first);
      if (name === undefined) return BAD_NAME;
    } else return error(`ERR Syntax error in HELLO option '${textAt(args, at)}'`);
  }
  const verdict = login ? await logIn(client, ...login) : OK;
  if (isError(verdict)) return verdict;
  if (!client.account) await logInAnonymously(client);
  const before = client.protocol;
  if (client.account && protocol !== before) change(client, { protocol });
  const reply = (await client.account?.recall([['HELLO', protocol]])) ?? HELLO_NEEDS_LOGIN;
  if (isError(reply)) {
    if (client.protocol !== before) change(client, { protocol: before });
    return reply;
  }
  client.name = name ?? client.name;
  const own = new Map([
    ['id', integer(client.id)],
    ['mode', bulk('standalone')],
    ['role', bulk('master')],
  ]);
  const fields = elementsOf(reply).map((field, at, all) => {
    const label = at % 2 === 1 ? all[at - 1] : undefined;
    return (label && own.get(textOf(label))) ?? field;
  });
  return array(fields, protocol === 3 ? '%' : '*');
}

export function select(client: Client, args: readonly Buffer[]): Answer {
  if (args.length !== 2) return wrongArity('SELECT');
  const database = integerAt(args, 1);
  if (database === undefined) return NOT_AN_INTEGER;
  if (database === client.identity?.database) {
    return client.ifPermitted([['SELECT', database]], () => OK);
  }
  return new Promise((resolve) => {
    const traits = { needsOwnLink: true, keepsLink: true };
    const { frame, slot } = question(['SELECT', database]);
    const onReply = (reply: Buffer, { link }: { link?: { close(): void } }): void => {
      link?.close();
      if (reply.equals(OK)) change(client, { database });
      // No node has answered, and the commands behind it are not meant for this database.
      else if (!link) client.end();
      resolve(codeOf(reply) === 'ERR' && reply.includes('cluster mode') ? NO_DATABASE : reply);
    };
    client.send({ frame, slot, writes: false, traits: { ...traits, onReply } });
  });
}

export function ping(client: Client, args: readonly Buffer[]): Answer {
  const [, message] = args;
  if (args.length > 2) return wrongArity('PING');
  return client.ifPermitted([['PING']], () => {
    if (client.isOnlySubscriber) return strings(['pong', message ?? '']);
    return message ? bulk(message) : PONG;
  });
}

export function echo(client: Client, [, message, ...rest]: readonly Buffer[]): Answer {
  if (!message || rest.length > 0) return wrongArity('ECHO');
  return client.ifPermitted([['ECHO', '']], () => bulk(message));
}

export function reset(client: Client, args: readonly Buffer[]): Answer {
  if (args.length > 1) return wrongArity('RESET');
  client.transaction = undefined;
  client.unwatch();
  client.unsubscribeFromAll();
  client.become(undefined);
  client.name = '';
  client.replies.setMode('on');
  return status('RESET');
}

export function quit(client: Client): Answer {
  client.end();
  return OK;
}
