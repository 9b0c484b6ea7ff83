import { Cluster } from '../cluster/cluster.js';
import { checkCluster } from '../cluster/check.js';
import { sessionOf } from '../cluster/session.js';
import { wordFinding } from '../diagnosis/finding.js';
import type { Spelling } from '../errors/spelling.js';
import type { SlotRange } from '../topology/slots.js';
import { summarizeCluster, type ClusterSummary, type ShardSummary } from '../topology/summary.js';
import { readAccess, wholeOption, type AccessOptions, type ZoneOptions } from './access.js';
import { watched, type WatchOptions } from './events.js';
import { rewordFor, spellingFor } from './spelling.js';

export interface CheckOptions extends AccessOptions, ZoneOptions, WatchOptions {
  /** Warnings count as errors. */
  readonly strict?: boolean;
  /** Look again until the cluster is healthy, for at most this long. */
  readonly waitMs?: number;
}

/** One thing that is wrong with a cluster. */
export interface Finding {
  /** Such as `open-slot`. Codes keep their meaning, and new ones may come. */
  readonly code: string;
  readonly severity: 'error' | 'warning';
  readonly message: string;
  readonly remedy: string;
  /** The commands in `remedy`, each as an argument list that starts with the program's name. */
  readonly commands: readonly (readonly string[])[];
  readonly nodes: readonly string[];
  readonly slots: readonly SlotRange[];
}

export interface CheckReport {
  readonly ok: boolean;
  readonly findings: readonly Finding[];
  readonly shards: readonly ShardSummary[];
  /** The codes of findings that could not be looked for, as where `ACL LIST` is forbidden. */
  readonly unchecked?: readonly Pick<Finding, 'code' | 'nodes' | 'message'>[];
}

/** A snapshot of a cluster, as `rct info` shows it. */
export function observe(
  address: string | readonly string[],
  options: AccessOptions & ZoneOptions = {},
): Promise<ClusterSummary> {
  return withCluster(address, options, async (cluster) =>
    summarizeCluster(await cluster.observe()),
  );
}

/** Diagnoses a cluster, as `rct check` does. An unhealthy cluster is a result, not an error. */
export function check(
  address: string | readonly string[],
  options: CheckOptions = {},
): Promise<CheckReport> {
  return withCluster(address, options, async (cluster, spelling) => {
    const { ok, findings, shards, unchecked } = await watched(options, spelling, (emit, signal) =>
      checkCluster(sessionOf(cluster, emit, signal), {
        strict: options.strict,
        waitMs: wholeOption('waitMs', options.waitMs),
      }),
    );
    return {
      ok,
      shards,
      unchecked,
      findings: findings.map((one) => ({ ...wordFinding(one, spelling), slots: one.slots.ranges })),
    };
  });
}

async function withCluster<T>(
  address: string | readonly string[],
  access: AccessOptions,
  work: (cluster: Cluster, spelling: Spelling) => Promise<T>,
): Promise<T> {
  const { seeds, options } = readAccess(address, access);
  const cluster = new Cluster(seeds, options);
  const spelling = spellingFor(seeds, options, access);
  return work(cluster, spelling)
    .catch(rewordFor(spelling))
    .finally(() => cluster.close());
}
