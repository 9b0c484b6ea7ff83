import { count } from '../../errors/wording.js';
import { activeJobs } from '../../topology/migration-job.js';
import { suggest } from '../../topology/suggest.js';
import { nameOfId } from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { slotsPhrase } from '../phrases.js';

export function migrationRunning({ topology }: Evidence): Finding[] {
  return activeJobs(topology).map(({ from, to, slots, state, error, retries }) => {
    const progress =
      error === ''
        ? `is running (${state})`
        : `keeps failing (${count(retries, 'retry')}; ${error})`;
    return finding('migration-running', {
      problem: `An atomic migration of ${slotsPhrase(slots)} from ${nameOfId(topology, from)} to ${nameOfId(topology, to)} ${progress}.`,
      effect: 'The source serves clients until the handover, when writes pause briefly.',
      remedy: `${error === '' ? 'Let it finish. If it is stuck' : 'End it'}: ${suggest(topology, 'fix')}`,
      nodes: [from, to].flatMap((id) => topology.byId.get(id) ?? []),
      slots,
    });
  });
}
