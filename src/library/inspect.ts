import { Cluster } from '../connection/cluster.js';
import { checkCluster } from '../operations/check.js';
import { sessionOf } from '../operations/session.js';
import type { SlotRange } from '../topology/slots.js';
import { summarizeCluster, type ClusterSummary, type ShardSummary } from '../topology/summary.js';
import { readAccess, wholeOption, type AccessOptions } from './access.js';

export interface CheckOptions extends AccessOptions {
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
  readonly nodes: readonly string[];
  readonly slots: readonly SlotRange[];
}

export interface CheckReport {
  readonly ok: boolean;
  readonly findings: readonly Finding[];
  readonly shards: readonly ShardSummary[];
}

/** A snapshot of a cluster, as `rct info` shows it. */
export function observe(
  address: string | readonly string[],
  options: AccessOptions = {},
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
  return withCluster(address, options, async (cluster) => {
    const { ok, findings, shards } = await checkCluster(sessionOf(cluster), {
      strict: options.strict,
      waitMs: wholeOption('waitMs', options.waitMs),
    });
    return { ok, shards, findings: findings.map((one) => ({ ...one, slots: one.slots.ranges })) };
  });
}

async function withCluster<T>(
  address: string | readonly string[],
  access: AccessOptions,
  work: (cluster: Cluster) => Promise<T>,
): Promise<T> {
  const { seeds, options } = readAccess(address, access);
  const cluster = new Cluster(seeds, options);
  return work(cluster).finally(() => cluster.close());
}
