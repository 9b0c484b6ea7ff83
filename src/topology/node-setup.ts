import { groupBy } from '../collections/groups.js';
import { listOf, quoteInput } from '../text/wording.js';
import { differencesOf, type AclDialect, type Aspect, type Definition } from './acl-meaning.js';
import type { AclUser } from './acl-user.js';
import { nameOf, type ClusterNode } from './topology.js';

export interface NodeAcl {
  readonly users: ReadonlyMap<string, AclUser>;
  readonly dialect: AclDialect;
}

export interface SearchIndex {
  readonly name: string;
  /** RediSearch 1 keeps an index in keys, and clients reach it at the owner of this slot. */
  readonly slot?: number;
}

/** Something that some nodes would not tell. */
export interface Unread {
  readonly subject: 'acl-users' | 'search-indexes';
  readonly node: ClusterNode;
  /** A clause without the node's name. */
  readonly reason: string;
}

/** What is set up on each node by itself, and moves with no slot. The maps are by node ID. */
export interface Setups {
  readonly acls: ReadonlyMap<string, NodeAcl>;
  readonly indexes: ReadonlyMap<string, readonly SearchIndex[]>;
  readonly unread: readonly Unread[];
}

/** How one user is defined across some nodes. Those that would not tell are left out. */
export interface UserSpread {
  readonly name: string;
  readonly lacking: readonly ClusterNode[];
  /** The nodes that have it, grouped by what it means there, the largest group first. */
  readonly camps: readonly (readonly ClusterNode[])[];
  readonly aspects: readonly Aspect[];
}

export function definitionOn(acl: NodeAcl | undefined, name: string): Definition | undefined {
  const user = acl?.users.get(name);
  return acl && user && { user, dialect: acl.dialect };
}

export function spreadOfUsers(acls: Setups['acls'], nodes: readonly ClusterNode[]): UserSpread[] {
  const read = nodes.filter(({ id }) => acls.has(id));
  const names = new Set(read.flatMap(({ id }) => [...(acls.get(id)?.users.keys() ?? [])]));
  return [...names].sort().map((name) => {
    const holders = read.flatMap((node) => {
      const definition = definitionOn(acls.get(node.id), name);
      return definition ? [{ node, ...definition }] : [];
    });
    const spellings = groupBy(holders, ({ user, dialect }) =>
      JSON.stringify([dialect.release, user.enabled, user.passwords, user.root, user.selectors]),
    );
    const aspects = new Set<Aspect>();
    const camps: { samples: Definition[]; nodes: ClusterNode[] }[] = [];
    for (const alike of spellings.values()) {
      // An old server cannot show every difference, so a match with one member is not enough.
      let camp = camps.find(({ samples }) => {
        const found = samples.flatMap((sample) => differencesOf(sample, alike[0]));
        for (const aspect of found) aspects.add(aspect);
        return found.length === 0;
      });
      if (!camp) camps.push((camp = { samples: [], nodes: [] }));
      camp.samples.push(alike[0]);
      camp.nodes.push(...alike.map(({ node }) => node));
    }
    return {
      name,
      lacking: read.filter(({ id }) => !acls.get(id)?.users.has(name)),
      camps: camps.map((camp) => camp.nodes).sort((a, b) => b.length - a.length),
      aspects: [...aspects],
    };
  });
}

export function isAgreed({ lacking, camps }: UserSpread): boolean {
  return lacking.length === 0 && camps.length === 1;
}

/** `search index "a"`, or `search indexes "a" and "b"`. */
export function indexesPhrase(names: readonly string[]): string {
  return `search index${names.length === 1 ? '' : 'es'} ${listOf(names.map(quoteInput), 10)}`;
}

/** What could not be compared, as one entry for each subject and reason. */
export interface Unchecked {
  /** The finding that would go unnoticed. */
  readonly code: 'acl-drift' | 'index-drift' | 'unfit-replica';
  readonly nodes: readonly string[];
  readonly message: string;
}

const SUBJECTS = {
  'acl-users': { what: 'ACL users', code: 'acl-drift' },
  'search-indexes': { what: 'search indexes', code: 'index-drift' },
} as const;

export function uncheckedOf(unread: readonly Unread[]): Unchecked[] {
  const groups = groupBy(unread, ({ subject, reason }) => `${subject} ${reason}`);
  return [...groups.values()].map((alike) => {
    const { subject, reason } = alike[0];
    const nodes = alike.map(({ node }) => nameOf(node)).sort();
    const { what, code } = SUBJECTS[subject];
    const message = `The ${what} of ${listOf(nodes, 3)} could not be checked: ${reason}.`;
    return { code, nodes, message };
  });
}
