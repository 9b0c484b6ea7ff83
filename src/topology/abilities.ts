/** What a server can do beyond what INFO and its settings show. A part is absent if it is withheld. */
export interface Abilities {
  /** Those of the commands that carry data which it does not have under their own names. */
  readonly missingCommands?: readonly string[];
  /** It would tell which they are, but was not asked. */
  readonly commandsSkipped?: boolean;
  /** How it logs in to a primary. The user is empty for the default one. */
  readonly login?: { readonly user: string; readonly password?: PasswordHash };
  /** Its requirepass, which stands in for the default user where the users are withheld. */
  readonly requiredPassword?: PasswordHash;
  readonly users?: ReadonlyMap<string, Account>;
  /** How many databases it has, where its settings do not say. */
  readonly databases?: number;
}

/** A password's SHA-256, as ACL LIST has it. It can be compared, but no log or JSON can show it. */
export class PasswordHash {
  readonly #hex: string;

  constructor(hex: string) {
    this.#hex = hex;
  }

  equals(other: PasswordHash): boolean {
    return this.#hex === other.#hex;
  }
}

/** An ACL user, as far as a replica that logs in as that user is concerned. */
export interface Account {
  readonly enabled: boolean;
  readonly needsPassword: boolean;
  readonly passwords: readonly PasswordHash[];
  readonly mayReplicate: boolean;
}

/** Reads one line of `ACL LIST`. */
export function parseAccount(line: string): [name: string, account: Account] {
  const [, name = '', ...rules] = line.split(' ');
  const allows = (command: string): boolean => {
    const covering = [command, '@all', '@admin', '@dangerous', '@slow'];
    const last = rules.findLast((rule) => /^[+-]/.test(rule) && covering.includes(rule.slice(1)));
    return last?.startsWith('+') ?? false;
  };
  // A selector may grant what the main rules do not.
  const hasSelector = rules.some((rule) => rule.startsWith('('));
  return [
    name,
    {
      enabled: rules.includes('on'),
      needsPassword: !rules.includes('nopass'),
      passwords: rules.flatMap((rule) => (rule[0] === '#' ? new PasswordHash(rule.slice(1)) : [])),
      mayReplicate: hasSelector || ((allows('psync') || allows('sync')) && allows('replconf')),
    },
  ];
}
