import { listOf, quoteInput } from '../text/wording.js';

/** The rules of a user, or of one of its selectors. */
export interface AclGrant {
  readonly keys: readonly string[];
  /** Undefined on Redis 6.0, which has no rules for channels. */
  readonly channels?: readonly string[];
  /** In their order, which matters. */
  readonly commands: readonly string[];
  /** Such as Valkey's rules for databases. */
  readonly others: readonly string[];
}

/** A line of `ACL LIST`, with one character for each byte. It holds hashes, so never print it. */
export interface AclUser {
  readonly name: string;
  readonly nameBytes: Buffer;
  readonly enabled: boolean;
  /** `nopass`, or `#` and a hash for each password. */
  readonly passwords: readonly string[];
  /** They give no access, and servers differ in whether they list one that was never set. */
  readonly payloadFlags: readonly string[];
  readonly root: AclGrant;
  readonly selectors: readonly AclGrant[];
}

/** The ACL categories of each command and subcommand of one server. */
export type AclCategories = ReadonlyMap<string, ReadonlySet<string>>;

// A pattern may hold brackets but no space, and the last rule of a selector is about commands.
const SELECTOR = / \((.*?(?<=[ (])[+-][^ ]*)\)(?= |$)/gs;

export function parseAclUser(line: Buffer, hasChannels: boolean): AclUser {
  const [, name = '', text = ''] = /^user ([^ ]*)(.*)$/s.exec(line.toString('latin1')) ?? [];
  const words = wordsOf(text.replace(SELECTOR, ''));
  const passwords = take(words, /^(#|nopass$)/);
  const payloadFlags = take(words, /^(skip-)?sanitize-payload$/);
  const enabled = take(words, /^(on|off)$/).includes('on');
  const nameBytes = Buffer.from(name, 'latin1');
  return {
    name: nameBytes.toString(),
    nameBytes,
    enabled,
    passwords,
    payloadFlags,
    root: grantOf(words, hasChannels),
    selectors: [...text.matchAll(SELECTOR)].map(([, rules = '']) => grantOf(wordsOf(rules), true)),
  };
}

/** `ACL user "a"`, or `ACL users "a" and "b"`. */
export function usersPhrase(names: readonly string[]): string {
  return `ACL user${names.length === 1 ? '' : 's'} ${listOf(names.map(quoteInput), 10)}`;
}

function grantOf(words: string[], hasChannels: boolean): AclGrant {
  take(words, /^(resetchannels|alldbs)$/);
  const [keys, channels, commands] = [
    take(words, /^[~%]/),
    take(words, /^&/),
    take(words, /^[+-]/),
  ];
  return { keys, ...(hasChannels && { channels }), commands, others: words };
}

function wordsOf(text: string): string[] {
  return text.split(' ').filter(Boolean);
}

/** Removes the words that match, and gives them. */
function take(words: string[], pattern: RegExp): string[] {
  const taken = words.filter((word) => pattern.test(word));
  words.splice(0, words.length, ...words.filter((word) => !pattern.test(word)));
  return taken;
}
