import { absenceError } from '../../cluster/report.js';
import { failure, refusal } from '../../errors/rct-error.js';
import { run, type Remark } from '../../errors/remedy.js';
import type { MoveOptions } from '../../migration/options.js';
import type { Ledger } from '../../migration/ledger/ledger.js';
import type { Step } from '../../planning/plan.js';
import { whyAbsent } from '../../topology/presence.js';
import {
  entryAddress,
  isReachable,
  nameOf,
  shortId,
  type ReachableNode,
  type Topology,
} from '../../topology/topology.js';
import type { ClusterLock } from '../lock.js';
import type { Session } from '../../cluster/session.js';

/** What the steps of one run have done, for its result. */
export interface Outcome {
  movedSlots: number;
  movedKeys: number;
  readonly failovers: { readonly node: string; readonly durationMs: number }[];
  /** Files that hold the losing copies of keys that existed twice. */
  readonly rescueFiles: string[];
}

export interface PreflightContext extends Session {
  readonly moving: MoveOptions;
  /** The cluster as it is now. */
  readonly observed: Topology;
  /** The cluster as the steps before this one will leave it. */
  readonly topology: Topology;
  /** The nodes that the plan removes. */
  readonly leaving?: readonly string[];
  /** Adds a line to the plan. */
  readonly note: (message: Remark) => void;
  readonly warn: (message: Remark) => void;
}

export interface StepContext extends Session {
  readonly moving: MoveOptions;
  /** Observed just before this step. */
  readonly topology: Topology;
  readonly lock: ClusterLock;
  readonly outcome: Outcome;
  /** The nodes that the plan removes. */
  readonly leaving?: readonly string[];
  /** The new IDs of the nodes that have been reset, by their IDs in the plan. */
  readonly newIds: Map<string, string>;
  /** With `--verify`: the ledger of the whole run, whose verdict comes at its end. */
  readonly ledger?: Ledger;
}

/** How one kind of step is checked and carried out. */
export interface StepRunner<S extends Step> {
  /** Changes nothing, and throws a refusal if the step could not succeed. May add to the step. */
  preflight(step: S, context: PreflightContext): Promise<S>;
  /** Reaches the step's end state from wherever an earlier run stopped. Settling follows it. */
  execute(step: S, context: StepContext): Promise<void>;
}

/** For preflight: a node that the step cannot do without. */
export function requireReachable(topology: Topology, id: string): ReachableNode {
  const node = topology.byId.get(id);
  if (node && isReachable(node)) return node;
  const [name, detail] = node ? [nameOf(node), whyAbsent(node)] : [shortId(id), 'is gone'];
  throw refusal(
    'node-unreachable',
    `This operation needs ${name}, which ${detail}.`,
    run(
      'See how to bring it back safely, or what else you can do',
      'check',
      entryAddress(topology),
    ),
  );
}

/** The same while executing, when it is too late to refuse. */
export function reachableNow(topology: Topology, id: string): ReachableNode {
  const node = topology.byId.get(id);
  if (node && isReachable(node)) return node;
  if (node?.absence) throw absenceError(nameOf(node), node.absence);
  throw failure('node-gone', `Node ${shortId(id)} has left the cluster.`, 'Make a new plan.');
}
