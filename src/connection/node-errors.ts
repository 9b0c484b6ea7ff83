import { groupBy } from '../collections/groups.js';
import {
  amended,
  messageOf,
  RctError,
  required,
  systemCodeOf,
  type ErrorKind,
} from '../errors/rct-error.js';
import { advice, run, SAME_CLUSTER, type Remedy } from '../errors/remedy.js';
import { listOf, printable } from '../text/wording.js';
import type { ConnectionCause } from '../topology/topology.js';
import { commandName, withoutSecrets } from './command-text.js';
import type { Command } from './replies.js';
import { classifyReply, type ReplyCause } from './reply-causes.js';

/** What is wrong with one node. */
export class NodeError extends RctError {
  constructor(
    kind: ErrorKind,
    code: string,
    readonly node: string,
    /** A clause that follows the node's name. */
    readonly detail: string,
    remedy: Remedy,
    fullStop = '.',
  ) {
    super(kind, code, `${node} ${detail}${fullStop}`, remedy);
  }
}

/** A node answered a command with an error. */
export class ReplyError extends NodeError {
  override name = 'ReplyError';
  /** The first word of the reply, such as MOVED or NOPERM. */
  readonly prefix: string;
  readonly reply: string;
  readonly why: ReplyCause;
  readonly isRelayed: boolean;
  readonly cameBeforeScript: boolean;

  constructor(node: string, command: Command, serverText: string) {
    const reply = printable(withoutSecrets(serverText, command).trim());
    const prefix = reply.split(' ', 1)[0] ?? '';
    const denied = prefix === 'NOPERM';
    super(
      'failed',
      denied ? 'permission-denied' : 'server-error',
      node,
      `refused ${commandName(command)}: ${reply}`,
      denied
        ? `Grant the user ${permissionFor(command)} on every node, or use another user.`
        : "Correct the problem that the server reports, then run the command again. The node's log may say more.",
      '',
    );
    this.prefix = prefix;
    this.reply = reply;
    // The text with its secrets masked could have lost a word that a pattern needs.
    const { why, isRelayed, cameBeforeScript } = classifyReply(serverText.trim());
    [this.why, this.isRelayed, this.cameBeforeScript] = [why, isRelayed, cameBeforeScript];
  }

  /** The server lacks the command, or has it under another name. */
  get unknownCommand(): boolean {
    return (
      !this.isRelayed && ['unknown-command', 'unknown-or-misused-subcommand'].includes(this.why)
    );
  }

  /** The command cannot be used here at all: it is unknown or denied. */
  get unavailable(): boolean {
    return this.unknownCommand || this.prefix === 'NOPERM';
  }
}

export type Trouble = 'unreachable' | 'timeout' | 'tls' | 'auth' | 'replaced';

const TROUBLES: Record<ConnectionCause, Trouble> = {
  refused: 'unreachable',
  'no-route': 'unreachable',
  unresolved: 'unreachable',
  closed: 'unreachable',
  'not-accepted': 'timeout',
  'needless-password': 'auth',
};

/** A trouble, or a more exact cause where one is known. */
export type Breakdown = Trouble | ConnectionCause;

function isExact(breakdown: Breakdown): breakdown is ConnectionCause {
  return breakdown in TROUBLES;
}

const REMEDIES: Record<Trouble, Remedy> = {
  unreachable: advice`Check the address and that the server is running. Behind NAT or a tunnel, use ${'map'}.`,
  timeout: advice`Check whether the server is frozen or busy, and that ${'tls'} matches its port. To wait longer, use ${'timeouts'}.`,
  tls: advice`Check that ${'tls'} matches the port, and check ${'cacert'}, ${'cert'}, ${'key'} and ${'sni'}.`,
  auth: advice`Give the right ${'user'} and a password: ${'ways-to-give-password'}.`,
  replaced: run('See what has changed', 'check', SAME_CLUSTER),
};

const NEEDLESS_REMEDY = advice`Leave out the password, and unset ${'password-variables'}.`;

/** A node could not be reached, or stopped answering. */
export class ConnectionError extends NodeError {
  override name = 'ConnectionError';
  readonly trouble: Trouble;
  readonly why?: ConnectionCause;

  constructor(
    node: string,
    breakdown: Breakdown,
    detail: string,
    /** The command had been written, so the node may have run it. */
    readonly sent = false,
  ) {
    const trouble = isExact(breakdown) ? TROUBLES[breakdown] : breakdown;
    const remedy = breakdown === 'needless-password' ? NEEDLESS_REMEDY : REMEDIES[trouble];
    super('unreachable', codeOfTrouble(trouble), node, detail, remedy);
    this.trouble = trouble;
    if (isExact(breakdown)) this.why = breakdown;
  }

  /** The same error, for a command that was never written. */
  unsent(): ConnectionError {
    return new ConnectionError(this.node, this.why ?? this.trouble, this.detail);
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

const SOCKET_ERRORS: Record<string, [Breakdown, string]> = {
  ECONNREFUSED: ['refused', 'refused the connection'],
  ENOTFOUND: ['unresolved', 'has a host name that does not resolve'],
  EAI_AGAIN: ['unresolved', 'has a host name that does not resolve'],
  EHOSTUNREACH: ['no-route', 'cannot be reached, because there is no network route to it'],
  ENETUNREACH: ['no-route', 'cannot be reached, because there is no network route to it'],
};

/** Names the cause of a closed socket. `answered` is whether the peer had ever replied on it. */
export function explainSocketError(
  error: unknown,
  { tls, answered }: { tls: boolean; answered: boolean },
): [Breakdown, string] {
  const code = systemCodeOf(error) ?? '';
  const known = SOCKET_ERRORS[code];
  if (known) return known;
  const message = printable(messageOf(error).trim());
  if (tls && /SSL|TLS|CERT|VERIFY|SIGN|ISSUER/.test(code)) {
    const reason = /SSL routines:[^:]*:([^:]+)/.exec(message)?.[1] ?? message;
    return ['tls', `failed the TLS handshake (${reason})`];
  }
  if (message.includes('Protocol error'))
    return ['unreachable', 'does not speak the Redis protocol'];
  if (answered) return ['closed', 'closed the connection'];
  const hint = tls
    ? 'it may not use TLS, or may need a client certificate'
    : 'it may need --tls, or be at its maxclients';
  return ['closed', `closed the connection without a reply (${hint})`];
}

function codeOfTrouble(trouble: Trouble): string {
  return trouble === 'auth' ? 'auth-failed' : trouble === 'tls' ? 'tls-failed' : 'node-unreachable';
}

/** One error for several addresses that were tried in turn. The first decides, and is its `cause`. */
export function noSeedAnswered(errors: readonly RctError[]): RctError {
  const unique = new Map(errors.map((error) => [error.message, error])).values();
  const groups = groupBy([...unique], (error) =>
    error instanceof NodeError ? error.detail : error.message,
  );
  const sentences = [...groups.values()].map(([first, ...alike]) => {
    const names = alike.filter((error) => error instanceof NodeError).map(({ node }) => node);
    return first.message + (names.length > 0 ? ` The same goes for ${listOf(names, 3)}.` : '');
  });
  const cause = required(errors[0], 'an address');
  return Object.assign(amended(cause, { message: sentences.join(' ') }), { cause });
}

/** A server that shuts down closes the connection, and replies only if it cannot. */
export function isHangUp(error: unknown): boolean {
  return error instanceof ConnectionError && error.sent && error.trouble === 'unreachable';
}
