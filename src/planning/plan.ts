import type { Remark } from '../errors/remedy.js';
import type { Role } from '../topology/cluster-nodes.js';
import type { Move } from '../topology/move.js';
import { SlotSet } from '../topology/slots.js';
import { nameOf, type Topology } from '../topology/topology.js';
import { nodesOfRepair, type Repair } from './repair/repair.js';

/** These nodes and the rest of the cluster all know each other. */
export interface JoinStep {
  readonly kind: 'join';
  readonly nodes: readonly string[];
}

/** Slots that had no owner belong to these primaries. */
export interface AssignSlotsStep {
  readonly kind: 'assign-slots';
  readonly assignments: readonly { readonly node: string; readonly slots: SlotSet }[];
}

/** These nodes are replicas of these primaries, and in sync. */
export interface ReplicateStep {
  readonly kind: 'replicate';
  readonly replicas: readonly { readonly node: string; readonly primary: string }[];
}

/** These primaries have the function libraries of that one. */
export interface CopyFunctionsStep {
  readonly kind: 'copy-functions';
  readonly from: string;
  readonly nodes: readonly string[];
}

/** These nodes have the ACL users of these names, as the members define them. */
export interface CopyUsersStep {
  readonly kind: 'copy-users';
  readonly copies: readonly { readonly node: string; readonly users: readonly string[] }[];
}

/** These slots and their keys belong to other shards. The moves may run in any order. */
export interface MoveSlotsStep {
  readonly kind: 'move-slots';
  readonly moves: readonly Move[];
}

/** This replica is the primary of its shard. */
export interface FailoverStep {
  readonly kind: 'failover';
  readonly node: string;
  readonly mode: 'coordinated' | 'force' | 'takeover';
}

/** No member knows this node, and it is reset or shut down if it can be reached. */
export interface RemoveStep {
  readonly kind: 'remove';
  readonly node: string;
  readonly shutdown: boolean;
}

/** This replica has left the cluster and is an empty server. It gets a new ID, and may join again. */
export interface ResetStep {
  readonly kind: 'reset';
  readonly node: string;
}

export interface RepairStep {
  readonly kind: 'repair';
  readonly repair: Repair;
}

/** An end state, not a command: reaching it twice is the same as reaching it once. */
export type Step =
  | JoinStep
  | AssignSlotsStep
  | ReplicateStep
  | CopyFunctionsStep
  | CopyUsersStep
  | MoveSlotsStep
  | FailoverStep
  | RemoveStep
  | ResetStep
  | RepairStep;

/** A node as it was when the plan was made. */
export interface PlanNode {
  readonly id: string;
  readonly address: string;
  readonly role: Role;
  readonly primaryId?: string;
  readonly slots: SlotSet;
}

/** The dry run, the prompt, the `--json` output and the saved file are all this one value. */
export interface Plan {
  /** The command that made it, such as `reshard`. */
  readonly operation: string;
  readonly nodes: readonly PlanNode[];
  readonly steps: readonly Step[];
  /** The nodes that must be settled at the end, even if an earlier run left no step to do. */
  readonly concerns: readonly string[];
  readonly notes: readonly Remark[];
  readonly warnings: readonly Remark[];
  /** What will be lost for good. Any entry here needs more consent than `--yes`. */
  readonly dataLoss: readonly string[];
  /** Those of the warnings that tell of a repair which is left out because it loses data. */
  readonly withheldLoss?: readonly string[];
}

export type PlanParts = Partial<Omit<Plan, 'operation' | 'nodes'>>;

/** Builds a plan, leaving out the steps that have nothing to do. */
export function planOf(operation: string, topology: Topology, parts: PlanParts): Plan {
  const steps = (parts.steps ?? []).filter((step) => !isIdle(step));
  return {
    operation,
    nodes: topology.nodes.map((node) => {
      const { id, role, primaryId, slots } = node;
      return { id, address: nameOf(node), role, ...(primaryId && { primaryId }), slots };
    }),
    steps,
    concerns: [...new Set([...steps.flatMap(nodesOfStep), ...(parts.concerns ?? [])])],
    notes: parts.notes ?? [],
    warnings: parts.warnings ?? [],
    dataLoss: parts.dataLoss ?? [],
    ...(parts.withheldLoss?.length && { withheldLoss: parts.withheldLoss }),
  };
}

export function movesOf({ steps }: Pick<Plan, 'steps'>): Move[] {
  return steps.flatMap((step) => (step.kind === 'move-slots' ? step.moves : []));
}

/** The IDs of the nodes that a step changes or needs. */
export function nodesOfStep(step: Step): readonly string[] {
  switch (step.kind) {
    case 'join':
    case 'copy-functions':
      return step.nodes;
    case 'copy-users':
      return step.copies.map(({ node }) => node);
    case 'assign-slots':
      return step.assignments.map(({ node }) => node);
    case 'replicate':
      return step.replicas.flatMap(({ node, primary }) => [node, primary]);
    case 'move-slots':
      return step.moves.flatMap(({ from, to }) => [from, to]);
    case 'failover':
    case 'remove':
    case 'reset':
      return [step.node];
    case 'repair':
      return nodesOfRepair(step.repair);
  }
}

/** A copy of a plan, or of a part of one, in which each node that is a key has its new name. */
export function renameNodes<T>(part: T, names: ReadonlyMap<string, string>): T {
  const rename = (value: unknown): unknown => {
    if (typeof value === 'string') return names.get(value) ?? value;
    if (Array.isArray(value)) return value.map(rename);
    if (typeof value !== 'object' || value === null || value instanceof SlotSet) return value;
    return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, rename(inner)]));
  };
  return names.size === 0 ? part : (rename(part) as T);
}

function isIdle(step: Step): boolean {
  return step.kind !== 'repair' && nodesOfStep(step).length === 0;
}
