import { compareLibraries, loadMissingLibraries, readLibraries } from '../../cluster/functions.js';
import { PROBES, requirePermissions } from '../../cluster/permissions.js';
import { refusal } from '../../errors/rct-error.js';
import { listOf, quoteInput } from '../../text/wording.js';
import type { CopyFunctionsStep } from '../../planning/plan.js';
import { nameOf } from '../../topology/topology.js';
import { requireReachable, type StepRunner } from './step.js';

export const copyFunctions: StepRunner<CopyFunctionsStep> = {
  async preflight(step, { cluster, observed }) {
    const wanted = await readLibraries(
      cluster.connection(requireReachable(observed, step.from).id),
    );
    if (wanted.size === 0) return step;
    for (const id of step.nodes) {
      const node = requireReachable(observed, id);
      await requirePermissions(cluster.connection(id), [PROBES.loadFunction]);
      const { differing } = compareLibraries(wanted, await readLibraries(cluster.connection(id)));
      if (differing.length === 0) continue;
      throw refusal(
        'functions-differ',
        `${nameOf(node)} and the cluster have different code for ${listOf(differing.map(quoteInput))}.`,
        'Remove those libraries from it with FUNCTION DELETE, and run the command again.',
      );
    }
    return step;
  },

  async execute(step, { cluster }) {
    const wanted = await readLibraries(cluster.connection(step.from));
    await Promise.all(step.nodes.map((id) => loadMissingLibraries(cluster.connection(id), wanted)));
  },
};
