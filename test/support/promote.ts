import { eventually } from './eventually.js';
import type { TestNode } from './node.js';

// A server gives up a manual failover after five seconds, and says so only in its log.
const ATTEMPT_MS = 6000;

/** Asks a replica to take over, as often as that needs. */
export async function promote(node: TestNode) {
  const isPrimary = async () => (await node.myself()).role === 'primary';
  await eventually(async () => {
    if (!(await isPrimary())) await node.call('CLUSTER', 'FAILOVER');
    return eventually(isPrimary, ATTEMPT_MS);
  });
}
