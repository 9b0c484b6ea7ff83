/** Stands for the address that the caller gave, where the code that suggests a command has none. */
export const SAME_CLUSTER = Symbol('the address that the caller gave');

/** An import has a second cluster or server, with connection options of its own. */
interface Sided {
  readonly atSource?: boolean;
}

/** One of rct's commands, complete but for the caller's connection flags. */
export interface CommandRemedy extends Sided {
  /** What the command is for. It stands before a colon. */
  readonly reason: string;
  readonly command: string;
  readonly args: readonly (string | typeof SAME_CLUSTER)[];
}

/** Writing the keys in a rescue file back to the cluster. */
export interface ReplayRemedy {
  readonly reason: string;
  readonly rescueFile: string;
}

/** An option that rct's own command line and redis-cli's may call by different names. */
export type Term =
  | 'user'
  | 'password'
  | 'password-file'
  | 'askpass'
  | 'tls'
  | 'cacert'
  | 'cert'
  | 'key'
  | 'sni'
  | 'map'
  | 'ways-to-give-password'
  | 'password-variable'
  | 'password-variables'
  | 'timeouts'
  | 'ways-to-settle-conflicts';

/** Advice with a term between each two pieces of its text. */
export interface AdviceWithTerms extends Sided {
  readonly pieces: readonly string[];
  readonly terms: readonly Term[];
}

/** A next step: a command, or whole sentences of advice where a person must act or choose. */
export type Remedy = string | AdviceWithTerms | CommandRemedy | ReplayRemedy;

/** One remedy, or several in the order in which to try them. */
export type Remedies = Remedy | readonly Remedy[];

/** A note or a warning, which may end in a command just as a remedy does. */
export type Remark = Remedy;

export function run(
  reason: string,
  command: string,
  ...args: CommandRemedy['args']
): CommandRemedy {
  return { reason, command, args };
}

/** A template tag, as in advice`Check ${'cacert'}.` */
export function advice(pieces: readonly string[], ...terms: Term[]): AdviceWithTerms {
  return { pieces, terms };
}

export function replay(rescueFile: string, lead: string): ReplayRemedy {
  return {
    reason: `${lead} This command writes them back, and overwrites any newer values of those keys`,
    rescueFile,
  };
}

/** The remedy, after some sentences that lead up to it. */
export function ledBy(lead: string, remedy: Remedy): Remedy {
  if (typeof remedy === 'string') return `${lead} ${remedy}`;
  if ('reason' in remedy) return { ...remedy, reason: `${lead} ${remedy.reason}` };
  return { ...remedy, pieces: remedy.pieces.map((text, i) => (i > 0 ? text : `${lead} ${text}`)) };
}

export function remedyList(remedies: Remedies): readonly Remedy[] {
  return [remedies].flat().filter((remedy) => remedy !== '');
}

/** The first of each that are alike, in order. */
export function distinct(remedies: readonly Remedy[]): Remedy[] {
  return [...new Map(remedies.map((remedy) => [JSON.stringify(remedy), remedy])).values()];
}
