import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { groupBy } from '../grouping.js';
import { namesOf, slotsPhrase, suggest } from '../phrases.js';

export function migrationRunning({ topology, jobs = [] }: Evidence): Finding[] {
  // Both ends report the same job.
  return [...groupBy(jobs, ({ slots }) => slots.toString()).values()].map((ends) => {
    const [{ slots, state }] = ends;
    const nodes = ends.flatMap(({ nodeId }) => topology.byId.get(nodeId) ?? []);
    return finding('migration-running', {
      problem: `An atomic migration of ${slotsPhrase(slots)} is running on ${namesOf(nodes)} (state: ${state}).`,
      effect: 'Clients are served, but writes will pause briefly at the handover.',
      remedy: `Let it finish. If it is stuck: ${suggest(topology, 'fix')}`,
      nodes,
      slots,
    });
  });
}
