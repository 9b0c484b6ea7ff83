import { refusal } from '../errors/rct-error.js';
import type { MigrationJob } from './migration-job.js';
import { nameOf, type ClusterNode, type Topology } from './topology.js';

/** The atomic migrations under way, each once. The target's account of a job is the fuller one. */
export function activeJobs(topology: Topology): MigrationJob[] {
  const jobs = new Map<string, MigrationJob>();
  for (const { id, role, report } of topology.nodes) {
    for (const job of role === 'primary' ? (report?.jobs ?? []) : []) {
      // A job without ends came down from a former primary, and is being cleared away.
      if (job.from === '' || job.to === '') continue;
      if (job.to === id || !jobs.has(job.id)) jobs.set(job.id, job);
    }
  }
  return [...jobs.values()];
}

/** The ACL rule that lets a user list a node's jobs. */
export function ruleToListJobs({ report }: ClusterNode): string {
  return report?.info.flavor === 'valkey' ? '+cluster|getslotmigrations' : '+cluster|migration';
}

/** Refuses while one of these nodes runs a job that rct can neither take up nor steer clear of. */
export function requireNoHiddenJob(nodes: readonly ClusterNode[]): void {
  const node = nodes.find(({ report }) => report?.hasHiddenJob);
  if (!node) return;
  throw refusal(
    'migration-running',
    `${nameOf(node)} is running an atomic migration that the user may not list.`,
    `Wait for it to end, or grant the user ${ruleToListJobs(node)}.`,
  );
}
