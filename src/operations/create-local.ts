import { Cluster } from '../cluster/cluster.js';
import { sessionOf, type Session } from '../cluster/session.js';
import { connectionOptions } from '../connection/options.js';
import { DEFAULT_MOVE_OPTIONS } from '../migration/options.js';
import type { Address } from '../topology/address.js';
import { changeCluster } from './change.js';
import { create } from './create.js';
import { OPEN_GATE } from './gate.js';

/** Makes a cluster of servers that rct has just started itself, so nobody is asked. */
export async function createLocalCluster(
  addresses: readonly Address[],
  replicas: number,
  { emit, signal, timeoutMs }: Omit<Session, 'cluster'>,
): Promise<void> {
  const cluster = new Cluster(addresses, connectionOptions([], { timeoutMs }));
  await changeCluster(
    { ...sessionOf(cluster, emit, signal), gate: OPEN_GATE, moving: DEFAULT_MOVE_OPTIONS },
    create({ addresses, replicas }),
  ).finally(() => cluster.close());
}
