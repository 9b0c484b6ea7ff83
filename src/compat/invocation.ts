import { print, printAside } from '../cli/output.js';
import { environment } from '../cli/read-access.js';
import { plainReporter } from '../cli/reporter.js';
import { runSession } from '../cli/session.js';
import { worded } from '../cli/spelling.js';
import { durationOrZero, parseValue } from '../cli/values.js';
import type { Gate } from '../operations/gate.js';
import { withLock, type LockedSession } from '../operations/with-lock.js';
import type { Session } from '../cluster/session.js';
import { parseEndpoint, type Endpoint } from '../topology/address.js';
import { accessOf } from './access.js';
import type { Answers } from './answers.js';
import { misuse, SUBCOMMANDS, type CommandLine } from './command-line.js';

const DEFAULT_WAIT_FOR_LOCK = '10m';

/** One run of `rct --cluster`. */
export interface Invocation extends CommandLine {
  readonly answers: Answers;
}

/** Gives whether the exit code is 0. */
export type Handler = (invocation: Invocation) => Promise<boolean>;

/** Runs work against the cluster at `address`, with progress on stdout as redis-cli has it. */
export async function connected<T>(
  invocation: Invocation,
  address: Endpoint,
  work: (session: Session) => Promise<T>,
): Promise<T> {
  const options = await accessOf(invocation, [address], invocation.answers);
  const plain = plainReporter((text) => print(text.startsWith(' ') ? text : `>>> ${text}`));
  const emit: Session['emit'] = (event) => {
    if (event.type === 'silence') printAside(worded(event.message).remedy);
    else if ('message' in event) print(`*** ${worded(event.message).remedy}`);
    else plain.emit(event);
  };
  return runSession([address], options, { ...plain, emit }, (session) =>
    work({ ...session, allowUnsynced: true }),
  );
}

/** The same under the lock, so that what the work checks and chooses at its start still holds. */
export function locked<T>(
  invocation: Invocation,
  address: Endpoint,
  work: (session: LockedSession) => Promise<T>,
): Promise<T> {
  const request = { operation: invocation.subcommand, gate: lockingOf(invocation) };
  return connected(invocation, address, (session) => withLock(session, request, work));
}

/** redis-cli has no lock, so a script may start several changes at once. They take turns. */
export function lockingOf({ switches, values }: Invocation): Omit<Gate, 'pass'> {
  const wait = values.get('--wait-for-lock') ?? DEFAULT_WAIT_FOR_LOCK;
  return {
    mayOpen: !switches.has('--cluster-simulate'),
    waitForLockMs: parseValue(durationOrZero, wait, '--wait-for-lock'),
  };
}

/** The one address of check, info, fix, reshard and rebalance, which may be two words. */
export function soleAddress(invocation: Invocation): Endpoint {
  const { words } = invocation;
  const [host = '', port] = words;
  if (words.length !== 2) return addressOf(exactWords(invocation, 1)[0]);
  return addressOf(`${/^[^[]*:/.test(host) ? `[${host}]` : host}:${port ?? ''}`);
}

/** Unlike elsewhere in rct, the port may not be left out. */
export function addressOf(word = ''): Endpoint {
  const address = parseEndpoint(word);
  if (word.includes(':')) return address;
  return misuse(`The address ${address.host} has no port.`, 'Write host:port.');
}

export function exactWords(invocation: Invocation, amount: number): readonly string[] {
  return invocation.words.length === amount ? invocation.words : wrongWords(invocation);
}

export function wrongWords({ subcommand }: Invocation): never {
  return misuse(
    `Wrong number of arguments for --cluster ${subcommand}.`,
    `Write it as: rct --cluster ${subcommand} ${SUBCOMMANDS[subcommand]}`,
  );
}

/** For the questions that `--cluster-yes` answers. */
export async function agreed(
  { switches, answers }: Invocation,
  question: string,
): Promise<boolean> {
  const preset = environment('VALKEYCLI_CLUSTER_YES') ?? environment('REDISCLI_CLUSTER_YES');
  return switches.has('--cluster-yes') || preset === '1' || answers.confirm(question);
}
