import type { Cluster } from '../connection/cluster.js';
import { compareLibraries, readLibraries } from '../connection/functions.js';
import { isReport } from '../connection/report.js';
import { renameNodes, type Step } from '../planning/plan.js';
import { planRemainder } from '../planning/saved/remainder.js';
import type { SavedPlan } from '../planning/saved/saved-plan.js';
import { parseAddress, type Address } from '../topology/address.js';
import type { Topology } from '../topology/topology.js';
import { includeIf } from './apply.js';
import type { Change } from './change.js';

/** Where the cluster of a saved plan may answer. */
export function addressesOf({ entry, nodes }: SavedPlan): Address[] {
  const known = nodes.filter(({ address, reachable }) => reachable && address.includes(':'));
  return [entry, ...known.map(({ address }) => parseAddress(address))];
}

/** Runs what is left of a saved plan, and nothing else. */
export function applySaved(saved: SavedPlan): Change {
  const newIds = new Map<string, string>();
  const resets = new Set(saved.steps.flatMap((step) => (step.kind === 'reset' ? [step.node] : [])));
  return {
    operation: saved.operation,
    async prepare({ cluster }) {
      const known = new Set(saved.nodes.map(({ id }) => id));
      const nodes = saved.nodes.filter(
        ({ address, reachable }) => reachable && address.includes(':'),
      );
      await Promise.all(
        nodes.map(async ({ id, address }) => {
          // A node that the plan has reset is known by its address alone.
          const isIt = (found: string): boolean =>
            found === id || (resets.has(id) && !known.has(found));
          const sighting = await includeIf(cluster, parseAddress(address), isIt);
          if (isReport(sighting) && isIt(sighting.view.myself.id)) {
            newIds.set(id, sighting.view.myself.id);
          }
        }),
      );
      // The first snapshot starts from whichever address answers, which may be a removed node's.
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
