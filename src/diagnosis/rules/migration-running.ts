import { count } from '../../text/wording.js';
import { activeJobs, ruleToListJobs } from '../../topology/active-jobs.js';
import { nameOfId, primariesOf, type Topology } from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { runFix, slotsPhrase, subject } from '../phrases.js';

export function migrationRunning({ topology }: Evidence): Finding[] {
  return [...listedJobs(topology), ...hiddenJobs(topology)];
}

function hiddenJobs(topology: Topology): Finding[] {
  const nodes = primariesOf(topology).filter(({ report }) => report?.hasHiddenJob);
  if (!nodes[0]) return [];
  return [
    finding('migration-running', {
      problem: `${subject(nodes, 'is', 'are')} running an atomic migration that the user may not list.`,
      effect: 'rct cannot tell whether keys there are on the wrong node.',
      remedy: `Check again when it has ended, or grant the user ${ruleToListJobs(nodes[0])}.`,
      nodes,
    }),
  ];
}

function listedJobs(topology: Topology): Finding[] {
  return activeJobs(topology).map(({ from, to, slots, state, error, retries }) => {
    const progress =
      error === ''
        ? `is running (${state})`
        : `keeps failing (${count(retries, 'retry')}; ${error})`;
    return finding('migration-running', {
      problem: `An atomic migration of ${slotsPhrase(slots)} from ${nameOfId(topology, from)} to ${nameOfId(topology, to)} ${progress}.`,
      effect: 'The source serves clients until the handover, when writes pause briefly.',
      remedy: runFix(
        error === '' ? 'Let the migration finish. If it is stuck' : 'End it',
        topology,
      ),
      nodes: [from, to].flatMap((id) => topology.byId.get(id) ?? []),
      slots,
    });
  });
}
