import { Cluster } from '../../cluster/cluster.js';
import type { ConnectionOptions } from '../../connection/options.js';
import { RctError } from '../../errors/rct-error.js';
import type { HashingPolicy } from '../../formats/hashing-policy.js';
import { requireStoredUnder, sampleCluster, THE_CLUSTER } from '../../keyspace/stored-sample.js';
import type { Address } from '../../topology/address.js';

/**
 * Under the wrong policy every key would seem to be missing, and clients would write each a second
 * time. So such a cluster is refused. Gives a warning where only a few names do not fit.
 */
export async function requireMatchingData(
  seeds: readonly Address[],
  options: ConnectionOptions,
  policy: HashingPolicy | undefined,
): Promise<string | undefined> {
  const cluster = new Cluster(seeds, options);
  let sample: Buffer[] = [];
  try {
    sample = await sampleCluster(cluster, await cluster.observe(), policy);
  } catch (error) {
    // Without a policy, the proxy's user needs no right to look at the data.
    if (policy || !(error instanceof RctError)) throw error;
  } finally {
    cluster.close();
  }
  return requireStoredUnder(policy, sample, THE_CLUSTER);
}
