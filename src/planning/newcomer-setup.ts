import { adviceToAddReplica } from '../topology/presence.js';
import { groupBy } from '../collections/groups.js';
import { count, listOf, quoteInput } from '../text/wording.js';
import { differencesOf, type Definition } from '../topology/acl-meaning.js';
import { usersPhrase } from '../topology/acl-user.js';
import {
  definitionOn,
  indexesPhrase,
  isAgreed,
  spreadOfUsers,
  type Setups,
} from '../topology/node-setup.js';
import { BUNDLED_MODULES } from '../topology/server-traits.js';
import {
  nameOf,
  ownersOf,
  reachableNodes,
  shardOf,
  type ClusterNode,
  type ReachableNode,
  type Topology,
} from '../topology/topology.js';
import type { Step } from './plan.js';

/** How a node's ACL users stand to those of the members. */
export interface UserGaps {
  /** Those that it lacks and the members agree on, each as the most suitable member has it. */
  readonly copyable: readonly Definition[];
  /** Those that it lacks and the members disagree on. */
  readonly disputed: readonly string[];
  /** Those that it has, but as no member does. */
  readonly differing: readonly { readonly name: string; readonly aspects: readonly string[] }[];
}

/** It owns slots, or could take them over. */
export function serves(topology: Topology, { id }: Pick<ClusterNode, 'id'>): boolean {
  const node = topology.byId.get(id);
  return node !== undefined && shardOf(topology, node)?.primary.slots.isEmpty === false;
}

/** The nodes that serve no slot yet, or are reset, and that these steps join or bring to serve. */
export function arrivalsOf(
  before: Topology,
  after: Topology,
  steps: readonly Step[],
): ReachableNode[] {
  const placed = new Set(
    steps.flatMap((step) => {
      if (step.kind === 'join') return step.nodes;
      return step.kind === 'replicate' ? step.replicas.map(({ node }) => node) : [];
    }),
  );
  return reachableNodes(before).filter(
    (node) =>
      isReset(steps, node) ||
      (!serves(before, node) && (placed.has(node.id) || serves(after, node))),
  );
}

function isReset(steps: readonly Step[], { id }: ClusterNode): boolean {
  return steps.some((step) => step.kind === 'reset' && step.node === id);
}

/** The members that a node should resemble. Its own shard may share its gaps, so comes last. */
export function modelsFor(topology: Topology, node: ClusterNode): ReachableNode[] {
  const members = reachableNodes(topology).filter(
    (one) => one.id !== node.id && serves(topology, one),
  );
  const home = shardOf(topology, node);
  const outside = members.filter((member) => shardOf(topology, member) !== home);
  return outside.length > 0 ? outside : members;
}

export function userGapsOf(topology: Topology, acls: Setups['acls'], node: ClusterNode): UserGaps {
  const own = acls.get(node.id);
  const spreads = own ? spreadOfUsers(acls, modelsFor(topology, node)) : [];
  const definitionsOf = (name: string, nodes: readonly ClusterNode[]): Definition[] =>
    nodes.flatMap(({ id }) => definitionOn(acls.get(id), name) ?? []);
  const lacked = spreads.filter(({ name }) => !own?.users.has(name));
  // Its own release spells rules as it does. Failing that, a later one keeps more of what was typed.
  const suitability = ({ dialect }: Definition): number =>
    dialect.release === own?.dialect.release ? Infinity : (dialect.categories?.size ?? 0);
  return {
    copyable: lacked
      .filter(isAgreed)
      .map(({ name, camps }) =>
        definitionsOf(name, camps.flat()).reduce((a, b) =>
          suitability(b) > suitability(a) ? b : a,
        ),
      ),
    disputed: lacked.filter((user) => !isAgreed(user)).map(({ name }) => name),
    differing: spreads.flatMap(({ name, camps }) => {
      const mine = definitionOn(own, name);
      if (!mine) return [];
      const samples = definitionsOf(
        name,
        camps.flatMap((camp) => camp.slice(0, 1)),
      );
      const found = samples.map((theirs) => differencesOf(mine, theirs));
      return found.some(({ length }) => length === 0) ? [] : [{ name, aspects: found[0] ?? [] }];
    }),
  };
}

export interface Arrivals {
  readonly before: Topology;
  readonly after: Topology;
  readonly steps: readonly Step[];
  readonly nodes: readonly ReachableNode[];
}

/** What the arriving nodes will still lack, or have otherwise, once the steps are done. */
export function setupWarnings(arrivals: Arrivals, setups: Setups): string[] {
  if (ownersOf(arrivals.before).length === 0) return unevenFounders(arrivals.nodes, setups);
  const said = arrivals.nodes.flatMap((node) =>
    [...userWarnings(arrivals, setups, node), ...indexWarnings(arrivals, setups, node)].map(
      (text) => ({ node, text }),
    ),
  );
  return [...groupBy(said, ({ text }) => text)].map(
    ([text, alike]) =>
      `On ${listOf(
        alike.map(({ node }) => nameOf(node)),
        3,
      )}, ${text}`,
  );
}

function userWarnings({ before, steps }: Arrivals, { acls }: Setups, node: ClusterNode): string[] {
  const { copyable, disputed, differing } = userGapsOf(before, acls, node);
  const copied = steps
    .flatMap((step) => (step.kind === 'copy-users' ? step.copies : []))
    .flatMap((copy) => (copy.node === node.id ? copy.users : []));
  const left = copyable.map(({ user }) => user.name).filter((name) => !copied.includes(name));
  const missing = (names: readonly string[], rest: string): string[] =>
    names.length === 0
      ? []
      : [`the ${usersPhrase(names)} will be missing, so clients will get WRONGPASS there. ${rest}`];
  return [
    ...missing(left, 'Use ACL SETUSER there first, or run add-node as a user with +acl|setuser.'),
    ...missing(
      disputed,
      'rct does not copy a user whose rules differ between the members. The check command shows the differences.',
    ),
    ...differing.map(
      ({ name, aspects }) =>
        `the ${usersPhrase([name])} differs from the members' in its ${listOf(aspects, 7)}. rct does not overwrite a user. To change it, use ACL SETUSER.`,
    ),
  ];
}

function indexWarnings(
  { before, after, steps }: Arrivals,
  { indexes }: Setups,
  node: ClusterNode,
): string[] {
  const own = isReset(steps, node) ? [] : indexes.get(node.id);
  // A replica gets the indexes with its sync.
  if (!own || after.byId.get(node.id)?.role !== 'primary') return [];
  const lacked = ownersOf(before)
    .flatMap(({ id }) => indexes.get(id) ?? [])
    .filter(({ name }) => !own.some((index) => index.name === name));
  return [...groupBy(lacked, ({ slot }) => slot !== undefined)].map(([isInKeys, alike]) => {
    const what = indexesPhrase([...new Set(alike.map(({ name }) => name))].sort());
    return isInKeys
      ? `the ${what} will be missing. RediSearch 1 keeps an index in the keys of one shard, and it breaks if only some of them move. Build it again afterwards, unless its name and its documents share a hash tag.`
      : `the ${what} will be missing, so searches will miss the keys there. rct cannot read the whole definition of an index, so run the original FT.CREATE there.`;
  });
}

/** A new cluster has no members to go by, so nothing is copied. */
function unevenFounders(nodes: readonly ReachableNode[], { acls, indexes }: Setups): string[] {
  const users = spreadOfUsers(acls, nodes).filter((user) => !isAgreed(user));
  const lists = nodes.flatMap(({ id }) => (indexes.has(id) ? [indexes.get(id) ?? []] : []));
  const partial = [...groupBy(lists.flat(), ({ name }) => name)]
    .filter(([, alike]) => alike.length < lists.length)
    .map(([name]) => name);
  const modules = nodes.flatMap(({ report }) => [...report.info.modules.keys()]);
  const unshared = [...groupBy(modules, (name) => name)]
    .filter(([name, alike]) => alike.length < nodes.length && !BUNDLED_MODULES.includes(name))
    .map(([name]) => `the module ${quoteInput(name)}`);
  const uneven = [
    ...(users.length > 0 ? [`the ${usersPhrase(users.map(({ name }) => name))}`] : []),
    ...unshared,
    ...(partial.length > 0 ? [`the ${indexesPhrase(partial)}`] : []),
  ];
  if (uneven.length === 0) return [];
  return [
    `These servers are set up differently, so a command may work for some keys and fail for others. They differ in ${listOf(uneven)}. Afterwards, the check command names the nodes.`,
  ];
}

/** For primaries that get their first slots and no replica, where other shards have one. */
export function unreplicatedWarnings({ before, after, nodes }: Arrivals): string[] {
  const owning = after.shards.filter(({ primary }) => !primary.slots.isEmpty);
  if (ownersOf(before).length === 0 || owning.every(({ replicas }) => replicas.length === 0))
    return [];
  return owning
    .filter(
      ({ primary, replicas }) => replicas.length === 0 && nodes.some(({ id }) => id === primary.id),
    )
    .map(
      ({ primary }) =>
        `The ${count(primary.slots.size, 'slot')} of ${nameOf(primary)} will have no replica, unlike those of other shards. ${adviceToAddReplica(primary)}`,
    );
}
