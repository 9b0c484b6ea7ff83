import type { Evidence } from './evidence.js';
import type { Finding } from './finding.js';
import { aclDrift } from './rules/acl-drift.js';
import { checkIncomplete } from './rules/check-incomplete.js';
import { clusterDown } from './rules/cluster-down.js';
import { configDrift } from './rules/config-drift.js';
import { ghostNode } from './rules/ghost-node.js';
import { indexDrift } from './rules/index-drift.js';
import { lowNodeTimeout } from './rules/low-node-timeout.js';
import { memoryPressure } from './rules/memory-pressure.js';
import { migrationRunning } from './rules/migration-running.js';
import { moduleDrift } from './rules/module-drift.js';
import { multipleOwners } from './rules/multiple-owners.js';
import { noReplica } from './rules/no-replica.js';
import { nodeUnreachable } from './rules/node-unreachable.js';
import { openSlot } from './rules/open-slot.js';
import { quorumAtRisk } from './rules/quorum-at-risk.js';
import { replicationBroken } from './rules/replication-broken.js';
import { replicationLag } from './rules/replication-lag.js';
import { sharedFailureDomain } from './rules/shared-failure-domain.js';
import { slotImbalance } from './rules/slot-imbalance.js';
import { strandedKeys } from './rules/stranded-keys.js';
import { uncoveredSlots } from './rules/uncovered-slots.js';
import { unfitReplica } from './rules/unfit-replica.js';
import { versionDrift } from './rules/version-drift.js';
import { viewsDisagree } from './rules/views-disagree.js';
import { writesRefused } from './rules/writes-refused.js';
import { wrongAddress } from './rules/wrong-address.js';

const RULES: readonly ((evidence: Evidence) => Finding[])[] = [
  nodeUnreachable,
  wrongAddress,
  clusterDown,
  uncoveredSlots,
  openSlot,
  viewsDisagree,
  multipleOwners,
  strandedKeys,
  writesRefused,
  replicationBroken,
  noReplica,
  unfitReplica,
  sharedFailureDomain,
  quorumAtRisk,
  replicationLag,
  slotImbalance,
  memoryPressure,
  configDrift,
  versionDrift,
  aclDrift,
  moduleDrift,
  indexDrift,
  lowNodeTimeout,
  ghostNode,
  migrationRunning,
  checkIncomplete,
];

/** Everything that is wrong with a cluster, errors first. */
export function diagnose(evidence: Evidence): Finding[] {
  return RULES.flatMap((rule) => rule(evidence));
}
