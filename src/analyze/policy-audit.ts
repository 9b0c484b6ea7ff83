import { sumOf } from '../collections/totals.js';
import { throwIfStopped } from '../connection/wait.js';
import type { HashingPolicy } from '../formats/hashing-policy.js';
import { scanKeys } from '../keyspace/scan.js';
import type { ReachableNode } from '../topology/topology.js';
import type { Session } from '../cluster/session.js';
import { PolicyGroups, type PolicyAudit } from './policy-groups.js';

/** Holds the name of every key against a policy. A sample would miss most small groups. */
export async function auditPolicy(
  session: Session,
  primaries: readonly ReachableNode[],
  policy: HashingPolicy,
  top: number,
): Promise<PolicyAudit> {
  const groups = new PolicyGroups(policy);
  session.emit({ type: 'task', title: 'Matching every key against the policy' });
  await eachKey(session, primaries, (key, database) => groups.firstPass(key, database));
  if (groups.needsSecondPass) {
    session.emit({ type: 'task', title: 'Completing the groups' });
    await eachKey(session, primaries, (key, database) => groups.secondPass(key, database));
  }
  return groups.audit(top);
}

// One node at a time, because matching is slower than scanning.
async function eachKey(
  { cluster, signal, emit }: Session,
  primaries: readonly ReachableNode[],
  visit: (key: Buffer, database: number) => void,
): Promise<void> {
  const total = sumOf(primaries, (node) => node.report.info.keys);
  let done = 0;
  for (const node of primaries) {
    for (const database of node.report.info.keysByDatabase.keys()) {
      for await (const keys of scanKeys(cluster.connection(node.id, database))) {
        throwIfStopped(signal);
        for (const key of keys) visit(key, database);
        done += keys.length;
        emit({ type: 'progress', done: Math.min(done, total), total, unit: 'key' });
      }
    }
  }
}
