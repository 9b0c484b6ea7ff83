import type { Cluster } from '../cluster/cluster.js';
import { compareLibraries, readLibraries } from '../cluster/functions.js';
import { isReport } from '../cluster/report.js';
import { nodesOfStep, renameNodes, type CopyUsersStep, type Step } from '../planning/plan.js';
import { planRemainder, requireSameCluster } from '../planning/saved/remainder.js';
import { firstUnsaved, isRepairPlan } from '../planning/saved/repairs.js';
import {
  DONE_ALREADY,
  stalePlan,
  type SavedNode,
  type SavedPlan,
} from '../planning/saved/saved-plan.js';
import { parseAddress, type Address } from '../topology/address.js';
import { reachableNodes, type Topology } from '../topology/topology.js';
import type { Change } from './change.js';
import { fix } from './fix.js';
import { userCopiesFor } from './newcomer-setup.js';
import { includeIf } from './newcomers.js';

/** Where the cluster of a saved plan may answer. */
export function addressesOf(saved: SavedPlan): Address[] {
  const moved = saved.steps.flatMap((step) =>
    step.kind === 'repair' && step.repair.kind === 'meet' ? step.repair.nodes : [],
  );
  return [
    saved.entry,
    ...[...moved, ...dialable(saved)].map(({ address }) => parseAddress(address)),
  ];
}

function dialable({ nodes }: SavedPlan): SavedNode[] {
  return nodes.filter(({ address, reachable }) => reachable && address.includes(':'));
}

/** Runs what is left of a saved plan, and nothing else. */
export function applySaved(saved: SavedPlan): Change {
  if (isRepairPlan(saved)) return applyRepairs(saved);
  const newIds = new Map<string, string>();
  const resets = new Set(saved.steps.flatMap((step) => (step.kind === 'reset' ? [step.node] : [])));
  return {
    operation: saved.operation,
    async prepare({ cluster }) {
      const known = new Set(saved.nodes.map(({ id }) => id));
      await Promise.all(
        dialable(saved).map(async ({ id, address }) => {
          // A node that the plan has reset is known by its address alone.
          const isIt = (found: string): boolean =>
            found === id || (resets.has(id) && !known.has(found));
          const reported = await includeIf(cluster, parseAddress(address), isIt);
          if (isReport(reported) && isIt(reported.view.myself.id)) {
            newIds.set(id, reported.view.myself.id);
          }
        }),
      );
      // This uses up the first snapshot, which may start from a node that has been removed.
      await cluster.observe();
    },
    async plan(topology, { cluster }) {
      const renamed = renameNodes(saved, newIds);
      const steps = await Promise.all(
        renamed.steps.map(async (step) =>
          step.kind === 'copy-users' ? usersLeft(cluster, topology, step) : step,
        ),
      );
      const current = { ...renamed, steps };
      return planRemainder(
        current,
        topology,
        await copiedAlready(cluster, topology, current.steps),
      );
    },
    resume: () => 'To go on from here, apply the same file again.',
  };
}

/** Runs what `fix` would do now, provided that all of it is in the saved plan. */
function applyRepairs(saved: SavedPlan): Change {
  const found = {};
  return {
    ...fix({}, found),
    async plan(topology, session) {
      requireSameCluster(saved, topology);
      // Whether the saved repairs lose data or call moves off is found out by trying, not read
      // from the file.
      let plan = await fix({ acceptDataLoss: true }, found).plan(topology, session);
      for (const request of [{}, { callOff: true, acceptDataLoss: true }, { callOff: true }]) {
        if (firstUnsaved(plan, saved)) plan = await fix(request, found).plan(topology, session);
      }
      const unsaved = firstUnsaved(plan, saved);
      if (unsaved) throw stalePlan(saved, `it needs another step ("${unsaved}")`);
      return plan.steps.length > 0 ? plan : { ...plan, notes: [DONE_ALREADY, ...plan.notes] };
    },
  };
}

/** Without the users that are there by now, or that can no longer be copied. */
async function usersLeft(cluster: Cluster, topology: Topology, step: CopyUsersStep): Promise<Step> {
  const nodes = reachableNodes(topology).filter(({ id }) => nodesOfStep(step).includes(id));
  const due = await userCopiesFor(cluster, topology, nodes);
  const copies = step.copies.map(({ node, users }) => ({
    node,
    users:
      due.find((copy) => copy.node === node)?.users.filter((name) => users.includes(name)) ?? [],
  }));
  return { ...step, copies: copies.filter(({ users }) => users.length > 0) };
}

async function copiedAlready(
  cluster: Cluster,
  { byId }: Topology,
  steps: readonly Step[],
): Promise<Set<Step>> {
  const copied = new Set<Step>();
  for (const step of steps) {
    if (step.kind !== 'copy-functions') continue;
    const [wanted, ...present] = await Promise.all(
      [step.from, ...step.nodes].map(async (id) =>
        byId.get(id)?.report ? readLibraries(cluster.connection(id)) : undefined,
      ),
    );
    // A source that is gone was removed by a later step.
    const isThere =
      !wanted || present.every((has) => has && compareLibraries(wanted, has).missing.length === 0);
    if (isThere) copied.add(step);
  }
  return copied;
}
