import { addAgain } from '../diagnosis/phrases.js';
import { maySetUsers } from '../cluster/acl-users.js';
import type { Cluster } from '../cluster/cluster.js';
import { compareLibraries, librarySources, readLibraries } from '../cluster/functions.js';
import { RctError } from '../errors/rct-error.js';
import type { Remark } from '../errors/remedy.js';
import { listOf, quoteInput } from '../text/wording.js';
import {
  arrivalsOf,
  serves,
  setupWarnings,
  unreplicatedWarnings,
  userGapsOf,
  type Arrivals,
} from '../planning/newcomer-setup.js';
import type { CopyUsersStep, Plan } from '../planning/plan.js';
import { simulate } from '../planning/simulate.js';
import { uncheckedOf } from '../topology/node-setup.js';
import {
  isReachable,
  nameOf,
  ownersOf,
  reachableNodes,
  type ReachableNode,
  type Topology,
} from '../topology/topology.js';
import { readAcls, readSetups } from '../cluster/read-setups.js';

/** The users that these nodes lack and the members agree on, as far as rct may read and set them. */
export async function userCopiesFor(
  cluster: Cluster,
  topology: Topology,
  nodes: readonly ReachableNode[],
): Promise<CopyUsersStep['copies']> {
  if (nodes.length === 0) return [];
  const { acls } = await readAcls(cluster, withMembers(topology, nodes));
  const copies = await Promise.all(
    nodes.map(async (node) => {
      const users = userGapsOf(topology, acls, node).copyable.map(({ user }) => user.name);
      const isDue = users.length > 0 && (await maySetUsers(cluster.connection(node.id)));
      return isDue ? [{ node: node.id, users }] : [];
    }),
  );
  return copies.flat();
}

/** Copies users first of all, so that no other tool can give slots to a node that lacks them. */
export async function withUserCopies(
  plan: Plan,
  cluster: Cluster,
  topology: Topology,
  nodes = arrivalsOf(topology, simulate(topology, plan.steps), plan.steps),
): Promise<Plan> {
  const copies = await userCopiesFor(cluster, topology, nodes);
  if (copies.length === 0) return plan;
  return { ...plan, steps: [{ kind: 'copy-users', copies }, ...plan.steps] };
}

/** What to say of the nodes that a plan brings in, whichever command made it. */
export async function reviewArrivals(
  { steps }: Plan,
  cluster: Cluster,
  before: Topology,
  after: Topology,
): Promise<Pick<Plan, 'notes' | 'warnings'>> {
  const nodes = arrivalsOf(before, after, steps);
  if (nodes.length === 0) return { notes: [], warnings: [] };
  const arrivals = { before, after, steps, nodes };
  const [setups, functions] = await Promise.all([
    readSetups(cluster, withMembers(before, nodes)),
    functionWarnings(cluster, arrivals),
  ]);
  return {
    notes: uncheckedOf(setups.unread).map(({ message }) => message),
    warnings: [...setupWarnings(arrivals, setups), ...functions, ...unreplicatedWarnings(arrivals)],
  };
}

/** For primaries that joined earlier, and get their first slots from a plan that copies nothing. */
async function functionWarnings(cluster: Cluster, arrivals: Arrivals): Promise<Remark[]> {
  const { before, after, steps } = arrivals;
  const copied = steps.flatMap((step) => (step.kind === 'copy-functions' ? step.nodes : []));
  const nodes = arrivals.nodes.filter(
    ({ id }) => !copied.includes(id) && after.byId.get(id)?.slots.isEmpty === false,
  );
  if (nodes.length === 0) return [];
  try {
    const sources = await librarySources(cluster, ownersOf(before).filter(isReachable));
    const wanted = new Map([...sources.values()].flatMap((libraries) => [...libraries]));
    if (wanted.size === 0) return [];
    const warnings = nodes.map(async (node) => {
      const { missing } = compareLibraries(
        wanted,
        await readLibraries(cluster.connection(node.id)),
      );
      if (missing.length === 0) return [];
      return addAgain(
        `${nameOf(node)} lacks the functions of ${listOf(missing.map(quoteInput))}, so FCALL will fail for its slots. Copy them first`,
        before,
        node,
      );
    });
    return (await Promise.all(warnings)).flat();
  } catch (error) {
    // Moving slots needs no permission to list functions.
    if (error instanceof RctError) return [];
    throw error;
  }
}

export function withMembers(topology: Topology, nodes: readonly ReachableNode[]): ReachableNode[] {
  return reachableNodes(topology).filter(
    (node) => serves(topology, node) || nodes.some(({ id }) => id === node.id),
  );
}
