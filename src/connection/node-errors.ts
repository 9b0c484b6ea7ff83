import { groupBy } from '../collections/groups.js';
import { amended, messageOf, RctError, required, systemCodeOf } from '../errors/rct-error.js';
import { listOf, printable } from '../errors/wording.js';
import { commandName, withoutSecrets } from './command-text.js';
import type { Command } from './replies.js';

/** A node answered a command with an error. */
export class ReplyError extends RctError {
  override name = 'ReplyError';
  /** The first word of the reply, such as MOVED or NOPERM. */
  readonly prefix: string;
  readonly reply: string;

  constructor(
    readonly node: string,
    command: Command,
    serverText: string,
  ) {
    const reply = printable(withoutSecrets(serverText, command).trim());
    const prefix = reply.split(' ', 1)[0] ?? '';
    const denied = prefix === 'NOPERM';
    super(
      'failed',
      denied ? 'permission-denied' : 'server-error',
      `${node} refused ${commandName(command)}: ${reply}`,
      denied
        ? `Grant the user ${permissionFor(command)} on every node, or use another user.`
        : "Mend the cause that the server names, then run the command again. The node's log may say more.",
    );
    this.prefix = prefix;
    this.reply = reply;
  }

  /** The server lacks the command, or has it under another name. */
  get unknownCommand(): boolean {
    return /^ERR unknown (sub)?command/i.test(this.reply);
  }

  /** The command cannot be used here at all: it is unknown or denied. */
  get unavailable(): boolean {
    return this.unknownCommand || this.prefix === 'NOPERM';
  }
}

export type Trouble = 'unreachable' | 'timeout' | 'tls' | 'auth' | 'replaced';

const REMEDIES: Record<Trouble, string> = {
  unreachable:
    'Check the address and that the server is running. Behind NAT or a tunnel, use --map.',
  timeout:
    'Check whether the server is frozen or busy, and that --tls matches its port. --connect-timeout and --timeout set the waits.',
  tls: 'Check that --tls matches the port, and check --cacert, --cert, --key and --sni.',
  auth: 'Give the right --user and a password: RCT_PASSWORD, --password-file or --askpass.',
  replaced: 'Run rct check to see what has changed.',
};

export const NEEDLESS_PASSWORD = 'has no password, but one was given';
const NEEDLESS_REMEDY = 'Leave out the password, and unset RCT_PASSWORD and REDISCLI_AUTH.';

/** A node could not be reached, or stopped answering. */
export class ConnectionError extends RctError {
  override name = 'ConnectionError';

  constructor(
    readonly node: string,
    readonly trouble: Trouble,
    /** A clause that follows the node's name. */
    readonly detail: string,
    /** The command had been written, so the node may have run it. */
    readonly sent = false,
  ) {
    super(
      'unreachable',
      codeOfTrouble(trouble),
      `${node} ${detail}.`,
      detail === NEEDLESS_PASSWORD ? NEEDLESS_REMEDY : REMEDIES[trouble],
    );
  }
}

/** Trouble that may pass by itself, or that a failover may end. */
export function isTransient(error: unknown): error is ConnectionError | ReplyError {
  if (error instanceof ConnectionError) return ['unreachable', 'timeout'].includes(error.trouble);
  const passing = ['LOADING', 'BUSY', 'CLUSTERDOWN', 'MASTERDOWN', 'TRYAGAIN', 'UNBLOCKED'];
  return error instanceof ReplyError && passing.includes(error.prefix);
}

/** The ACL rule that allows a command, such as `+cluster|setslot`. */
export function permissionFor(command: Command): string {
  return `+${commandName(command).toLowerCase().replace(' ', '|')}`;
}

const SOCKET_ERRORS: Record<string, string> = {
  ECONNREFUSED: 'refused the connection',
  ENOTFOUND: 'has a host name that does not resolve',
  EAI_AGAIN: 'has a host name that does not resolve',
  EHOSTUNREACH: 'has no route to it',
  ENETUNREACH: 'has no route to it',
};

/** Names the cause of a closed socket. `answered` is whether the peer had ever replied on it. */
export function explainSocketError(
  error: unknown,
  { tls, answered }: { tls: boolean; answered: boolean },
): [Trouble, string] {
  const code = systemCodeOf(error) ?? '';
  const known = SOCKET_ERRORS[code];
  if (known) return ['unreachable', known];
  const message = printable(messageOf(error).trim());
  if (tls && /SSL|TLS|CERT|VERIFY|SIGN|ISSUER/.test(code)) {
    const reason = /SSL routines:[^:]*:([^:]+)/.exec(message)?.[1] ?? message;
    return ['tls', `failed the TLS handshake (${reason})`];
  }
  if (message.includes('Protocol error'))
    return ['unreachable', 'does not speak the Redis protocol'];
  if (answered) return ['unreachable', 'closed the connection'];
  const hint = tls
    ? 'it may not use TLS, or may need a client certificate'
    : 'it may need --tls, or be at its maxclients';
  return ['unreachable', `closed the connection without a reply (${hint})`];
}

function codeOfTrouble(trouble: Trouble): string {
  return trouble === 'auth' ? 'auth-failed' : trouble === 'tls' ? 'tls-failed' : 'node-unreachable';
}

/** One error for several addresses that were tried in turn. The first decides the remedy. */
export function noSeedAnswered(errors: readonly RctError[]): RctError {
  // Each message is the address, a space and the cause.
  const parts = [...new Set(errors.map(({ message }) => message))].map((message) => ({
    message,
    name: message.split(' ', 1).join(),
    cause: message.replace(/^\S+/, ''),
  }));
  const message = [...groupBy(parts, ({ cause }) => cause).values()]
    .map(([first, ...alike]) =>
      alike.length === 0
        ? first.message
        : `${first.message} The same goes for ${listOf(
            alike.map(({ name }) => name),
            3,
          )}.`,
    )
    .join(' ');
  return amended(required(errors[0], 'an address'), { message });
}

/** A server that shuts down closes the connection, and replies only if it cannot. */
export function isHangUp(error: unknown): boolean {
  return error instanceof ConnectionError && error.sent && error.trouble === 'unreachable';
}
