import type { ReachableNode } from '../topology.js';
import type { LoginTrouble, Unfitness } from './unfitness.js';

const MODULES_WITHOUT_KEYS = new Set(['lua', 'ldap']);

/** Redis 8 always has this module, so having it says nothing about whether it is used. */
export function isBuiltIn(cause: Unfitness): boolean {
  return cause.kind === 'missing-module' && cause.module === 'vectorset';
}

/** The modules of `peer` whose keys `node` could not load. */
export function moduleGaps(node: ReachableNode, peer: ReachableNode): Unfitness[] {
  return [...peer.report.info.modules].flatMap(([module, version]): Unfitness[] => {
    const own = node.report.info.modules.get(module);
    if (MODULES_WITHOUT_KEYS.has(module) || (own !== undefined && own >= version)) return [];
    return [{ kind: own === undefined ? 'missing-module' : 'older-module', node, peer, module }];
  });
}

/** The writes that `peer` takes and passes on, and that `node` would answer with an error. */
export function commandGaps(node: ReachableNode, peer: ReachableNode): Unfitness[] {
  const theirs = peer.report.abilities?.missingCommands;
  return (node.report.abilities?.missingCommands ?? [])
    .filter((command) => theirs && !theirs.includes(command))
    .map((command) => ({ kind: 'missing-command', node, peer, command }));
}

export function databaseGaps(node: ReachableNode, peer: ReachableNode): Unfitness[] {
  const database = Math.max(0, ...peer.report.info.keysByDatabase.keys());
  return database < (databasesOf(node) ?? Infinity)
    ? []
    : [{ kind: 'missing-database', node, peer, database }];
}

/** How many databases a node has, if that is known. Before Valkey 9, a cluster has one. */
export function databasesOf({ report }: ReachableNode): number | undefined {
  const { info, settings, abilities } = report;
  if (info.flavor !== 'valkey' || parseInt(info.version) < 9) return 1;
  return Number(settings.get('cluster-databases')) || abilities?.databases;
}

/** Why `peer` would not let `node` copy it. */
export function loginGaps(node: ReachableNode, peer: ReachableNode): Unfitness[] {
  const login = node.report.abilities?.login;
  if (!login) return [];
  const { password } = login;
  const { users, requiredPassword } = peer.report.abilities ?? {};
  // Without a password a replica sends no AUTH, whatever its masteruser is.
  const user = (password && login.user) || 'default';
  const because = (why: LoginTrouble): Unfitness[] => [
    { kind: 'cannot-log-in', node, peer, why, user },
  ];
  // The default user may have more passwords than its requirepass, so a mismatch proves nothing.
  if (!users) return requiredPassword && !password ? because('no-password') : [];
  const account = users.get(user);
  if (!password && (!account?.enabled || account.needsPassword)) return because('no-password');
  if (!account?.enabled) return because('no-user');
  if (password && !account.needsPassword && login.user === '') return because('needless-password');
  const isWrong = account.needsPassword && !account.passwords.some((one) => password?.equals(one));
  // A module can accept passwords that no ACL user has.
  const modules = [...peer.report.info.modules.keys()];
  if (isWrong && !modules.some((name) => /ldap|auth/i.test(name))) return because('wrong-password');
  return account.mayReplicate ? [] : because('no-permission');
}
