import type { Cluster } from '../connection/cluster.js';
import { compareLibraries, readLibraries } from '../connection/functions.js';
import { isReport } from '../connection/report.js';
import { renameNodes, type Step } from '../planning/plan.js';
import { planRemainder, requireSameCluster } from '../planning/saved/remainder.js';
import { firstUnsaved, isRepairPlan } from '../planning/saved/repairs.js';
import {
  DONE_ALREADY,
  stalePlan,
  type SavedNode,
  type SavedPlan,
} from '../planning/saved/saved-plan.js';
import { parseAddress, type Address } from '../topology/address.js';
import type { Topology } from '../topology/topology.js';
import type { Change } from './change.js';
import { fix } from './fix.js';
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
          const sighting = await includeIf(cluster, parseAddress(address), isIt);
          if (isReport(sighting) && isIt(sighting.view.myself.id)) {
            newIds.set(id, sighting.view.myself.id);
          }
        }),
      );
      // This uses up the first snapshot, which may start from a node that has been removed.
      await cluster.observe();
    },
    async plan(topology, { cluster }) {
      const current = renameNodes(saved, newIds);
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
  return {
    ...fix(),
    async plan(topology, session) {
      requireSameCluster(saved, topology);
      // Whether the saved repairs lose data is found out by trying, not read from the file.
      let plan = await fix({ acceptDataLoss: true }).plan(topology, session);
      if (firstUnsaved(plan, saved)) plan = await fix().plan(topology, session);
      const unsaved = firstUnsaved(plan, saved);
      if (unsaved) throw stalePlan(saved, `it needs another step ("${unsaved}")`);
      return plan.steps.length > 0 ? plan : { ...plan, notes: [DONE_ALREADY, ...plan.notes] };
    },
  };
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
