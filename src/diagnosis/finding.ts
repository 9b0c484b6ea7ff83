import { remedyList, type Remedies, type Remedy } from '../errors/remedy.js';
import { wordRemedies, type Spelling, type Worded } from '../errors/spelling.js';
import { SlotSet } from '../topology/slots.js';
import { nameOf, type ClusterNode } from '../topology/topology.js';

export type Severity = 'error' | 'warning';

/** Every code with its severity, in the order in which findings are shown. */
export const SEVERITIES = {
  'node-unreachable': 'error',
  'wrong-address': 'error',
  'cluster-down': 'error',
  'uncovered-slots': 'error',
  'open-slot': 'error',
  'views-disagree': 'error',
  'multiple-owners': 'error',
  'stranded-keys': 'error',
  'writes-refused': 'error',
  'replication-broken': 'error',
  'no-replica': 'warning',
  'unfit-replica': 'warning',
  'shared-failure-domain': 'warning',
  'quorum-at-risk': 'warning',
  'replication-lag': 'warning',
  'slot-imbalance': 'warning',
  'memory-pressure': 'warning',
  'config-drift': 'warning',
  'version-drift': 'warning',
  'acl-drift': 'warning',
  'module-drift': 'warning',
  'index-drift': 'warning',
  'low-node-timeout': 'warning',
  'ghost-node': 'warning',
  'migration-running': 'warning',
  'check-incomplete': 'warning',
} as const satisfies Record<string, Severity>;

export type FindingCode = keyof typeof SEVERITIES;

/** One thing that is wrong with a cluster. */
export interface Finding {
  readonly code: FindingCode;
  readonly severity: Severity;
  /** What is wrong, and then what it means for clients. */
  readonly message: string;
  readonly remedies: readonly Remedy[];
  /** The nodes that it concerns, each as a NODE argument. */
  readonly nodes: readonly string[];
  readonly slots: SlotSet;
}

interface Particulars {
  readonly problem: string;
  readonly effect: string;
  readonly remedy: Remedies;
  readonly nodes?: readonly ClusterNode[];
  readonly slots?: SlotSet;
}

export function finding(code: FindingCode, particulars: Particulars): Finding {
  const { problem, effect, remedy, nodes = [], slots = SlotSet.none } = particulars;
  return {
    code,
    severity: SEVERITIES[code],
    message: `${problem} ${effect}`,
    remedies: remedyList(remedy),
    nodes: [...new Set(nodes)].map(nameOf),
    slots,
  };
}

/** A finding as users get it. */
export type WordedFinding = Omit<Finding, 'remedies'> & Worded;

export function wordFinding(found: Finding, spelling: Spelling): WordedFinding {
  const { code, severity, message, remedies, nodes, slots } = found;
  return { code, severity, message, ...wordRemedies(remedies, spelling), nodes, slots };
}
