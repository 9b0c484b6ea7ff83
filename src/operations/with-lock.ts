import type { Session } from '../cluster/session.js';
import type { Topology } from '../topology/topology.js';
import type { Gate } from './gate.js';
import { ClusterLock } from './lock.js';

export interface LockedSession extends Session {
  readonly lock: ClusterLock;
}

interface LockRequest {
  readonly operation: string;
  readonly gate: Pick<Gate, 'mayOpen' | 'waitForLockMs'>;
  /** Finds the nodes to lock. It runs again after a wait, as the holder may have changed them. */
  readonly findNodes?: () => Promise<Topology>;
}

/**
 * Holds the lock while the work runs, unless the gate cannot open. The work's signal also fires if
 * the lock is lost. A caller that holds the lock already has it extended, and keeps it.
 */
export async function withLock<S extends Session & Partial<LockedSession>, T>(
  given: S,
  { operation, gate, findNodes = () => given.cluster.observe() }: LockRequest,
  work: (session: S & LockedSession) => Promise<T>,
): Promise<T> {
  const lock = given.lock ?? new ClusterLock(given.cluster, operation);
  try {
    // To wait while holding a lock could be to wait for each other.
    const waitMs = given.lock ? 0 : (gate.waitForLockMs ?? 0);
    if (gate.mayOpen) await lock.acquireInTurn(findNodes, waitMs, given);
    return await work({ ...given, lock, signal: AbortSignal.any([given.signal, lock.lost]) });
  } finally {
    if (!given.lock) await lock.release();
  }
}
