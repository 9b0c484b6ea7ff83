import type { Session } from '../cluster/session.js';
import {
  requireStoredUnder,
  sampleCluster,
  seemsUnderPolicy,
  THE_CLUSTER,
  type Holder,
} from '../keyspace/stored-sample.js';
import type { Transfer } from './job.js';
import { isRenaming } from './renaming.js';
import type { Target } from './target.js';

// Each name that is to be copied gets a check of its own, and --match may leave the strays out.
const THE_SOURCE: Holder = { name: 'The source', flag: '--from-policy', mostStrays: 0.5 };

/** Refuses an import that would misread the source's names, or mix two kinds in the cluster. */
export async function requireStoredAsSaid(
  job: Transfer,
  atSource: readonly Buffer[],
  { topology }: Target,
  { cluster }: Session,
): Promise<string[]> {
  const inCluster = await sampleCluster(cluster, topology, job.policy);
  // With neither flag, stored names are copied as they are, as from one cluster to its successor.
  const takesStoredNames = inCluster.length === 0 || seemsUnderPolicy(inCluster);
  if (!isRenaming(job) && seemsUnderPolicy(atSource) && takesStoredNames) {
    return ["The source's keys were stored under a hashing policy, and keep their prefixes."];
  }
  return [
    requireStoredUnder(job.fromPolicy, atSource, THE_SOURCE),
    requireStoredUnder(job.policy, inCluster, THE_CLUSTER),
  ].filter((warning) => warning !== undefined);
}
