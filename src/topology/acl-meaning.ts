import type { AclCategories, AclGrant, AclUser } from './acl-user.js';

/** What it takes to read a server's ACL rules as the server does. */
export interface AclDialect {
  readonly release: string;
  readonly hasChannels: boolean;
  /** Absent where it was not needed, or `ACL CAT` is forbidden. */
  readonly categories?: AclCategories;
}

/** A user as one server defines it. */
export interface Definition {
  readonly user: AclUser;
  readonly dialect: AclDialect;
}

export type Aspect =
  'state' | 'passwords' | 'keys' | 'channels' | 'commands' | 'selectors' | 'other rules';

/** In what two definitions differ. Order, spelling and the servers' own differences do not count. */
export function differencesOf(a: Definition, b: Definition): Aspect[] {
  const compare = (own: AclGrant, other: AclGrant): Aspect[] =>
    failing([
      ['keys', sameSet(keysOf(own), keysOf(other))],
      ['channels', !own.channels || !other.channels || sameSet(own.channels, other.channels)],
      ['commands', sameCommands(own.commands, a.dialect, other.commands, b.dialect)],
      ['other rules', sameSet(own.others, other.others)],
    ]);
  const [ours, theirs] = [a.user.selectors, b.user.selectors];
  const sameSelectors =
    ours.every((own) => theirs.some((other) => compare(own, other).length === 0)) &&
    theirs.every((other) => ours.some((own) => compare(own, other).length === 0));
  return [
    ...failing([
      ['state', a.user.enabled === b.user.enabled],
      ['passwords', sameSet(a.user.passwords, b.user.passwords)],
    ]),
    ...compare(a.user.root, b.user.root),
    ...failing([['selectors', sameSelectors]]),
  ];
}

/** The arguments of `ACL SETUSER` that make the same user on another server, where it is new. */
export function rulesFor({ user, dialect: source }: Definition, target: AclDialect): Buffer[] {
  const rulesOf = ({ keys, channels = ['&*'], others, commands }: AclGrant): string[] => [
    ...keys,
    ...(target.hasChannels ? ['resetchannels', ...channels] : []),
    ...others,
    ...commands.filter((rule) => !isMoot(rule.slice(1), source, target)),
  ];
  return [
    user.enabled ? 'on' : 'off',
    ...user.passwords,
    ...(target.hasChannels ? user.payloadFlags : []),
    ...rulesOf(user.root),
    ...user.selectors.map((selector) => `(${rulesOf(selector).join(' ')})`),
  ].map((rule) => Buffer.from(rule, 'latin1'));
}

/** A server rejects a rule about a command or category that it does not have. */
function isMoot(name: string, { categories: source }: AclDialect, target: AclDialect): boolean {
  const known = target.categories;
  if (!source || !known || name === '@all') return false;
  if (name.startsWith('@')) return ![...known.values()].some((all) => all.has(name.slice(1)));
  if (!source.has(name) || known.has(name)) return false;
  // Redis 6 lists no subcommands. It can allow one but not deny one, which is harmless for HELP only.
  const parent = parentOf(name);
  return !known.has(parent) || hasSubcommands(known, parent) || name.endsWith('|help');
}

/**
 * Redis 6 and 7.0 list rules that they work out afresh, and later servers those that were typed.
 * So the rules are tried on each command. One that the two servers file under different categories
 * is left out, because the very same rules treat it differently.
 */
function sameCommands(
  ours: readonly string[],
  { categories: own, release }: AclDialect,
  theirs: readonly string[],
  { categories: other, release: otherRelease }: AclDialect,
): boolean {
  if (ours.join(' ') === theirs.join(' ')) return true;
  if (!own || !other) return release !== otherRelease || sameSet(ours, theirs);
  const shared = [...own].flatMap(([name, categories]) => {
    const filed = other.get(name);
    return filed && sameSet([...categories], [...filed]) ? [name] : [];
  });
  const parents = new Set([...own.keys(), ...other.keys()].filter(isSubcommand).map(parentOf));
  // No category lists a module's commands, or a first argument as in `+select|0`.
  const unlisted = (rules: readonly string[], listed: AclCategories): string[] =>
    rules.map((rule) => rule.slice(1)).filter((name) => name[0] !== '@' && !listed.has(name));
  return [
    ...shared.filter((name) => !parents.has(name)),
    ...unlisted(ours, own),
    ...unlisted(theirs, other),
  ].every((name) => allows(ours, name, own) === allows(theirs, name, other));
}

function allows(rules: readonly string[], command: string, categories: AclCategories): boolean {
  const filed = categories.get(command) ?? categories.get(parentOf(command));
  const last = rules.findLast((rule) => {
    const name = rule.slice(1);
    if (name.startsWith('@')) return name === '@all' || filed?.has(name.slice(1));
    return name === command || name === parentOf(command);
  });
  return last?.startsWith('+') ?? false;
}

function keysOf({ keys }: AclGrant): string[] {
  const rights = keys.flatMap((rule) => {
    const [, modes = 'RW', pattern = ''] = /^(?:%([RW]+))?~(.*)$/s.exec(rule) ?? [];
    return modes.split('').map((mode) => mode + pattern);
  });
  return rights.filter(
    (right) => right.slice(1) === '*' || !rights.includes(`${right.charAt(0)}*`),
  );
}

function isSubcommand(name: string): boolean {
  return name.includes('|');
}

function parentOf(name: string): string {
  return name.split('|', 1).join();
}

function hasSubcommands(categories: AclCategories, parent: string): boolean {
  return [...categories.keys()].some((name) => name.startsWith(`${parent}|`));
}

function sameSet(a: readonly string[], b: readonly string[]): boolean {
  const [first, second] = [new Set(a), new Set(b)];
  return first.size === second.size && a.every((item) => second.has(item));
}

function failing(tests: readonly [Aspect, boolean][]): Aspect[] {
  return tests.flatMap(([aspect, passes]) => (passes ? [] : [aspect]));
}
