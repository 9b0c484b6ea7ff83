import type { Cluster } from '../cluster/cluster.js';
import { ReplyError } from '../connection/node-errors.js';
import { requirePermissionsOn } from '../cluster/permissions.js';
import type { Command } from '../connection/replies.js';
import { throwIfStopped } from '../connection/wait.js';
import { LOWEST_SAFE_MS } from '../diagnosis/rules/low-node-timeout.js';
import { RctError } from '../errors/rct-error.js';
import { formatDuration } from '../text/wording.js';
import { describeAbsence } from '../topology/presence.js';
import { isReachable, nameOf, type ClusterNode } from '../topology/topology.js';
import { nodesToCall } from '../cluster/call.js';
import type { Gate } from './gate.js';
import { withLock } from './with-lock.js';
import type { Session } from '../cluster/session.js';

const SETTING = 'cluster-node-timeout';

/** The servers ping each other ten times a second, so anything lower fails healthy nodes. */
export const LEAST_TIMEOUT_MS = 100;

export interface TimeoutPlan {
  readonly milliseconds: number;
  /** `before` is missing where the node does not tell. */
  readonly nodes: readonly { readonly node: string; readonly before?: number }[];
  readonly warnings: readonly string[];
}

export interface NodeTimeout {
  readonly node: string;
  readonly id: string;
  readonly ok: boolean;
  /** The node runs with the new value. */
  readonly set: boolean;
  /** The value is in its configuration file, and so outlasts a restart. */
  readonly saved: boolean;
  readonly error?: string;
}

export interface TimeoutResult {
  readonly status: 'planned' | 'done';
  readonly ok: boolean;
  readonly plan: TimeoutPlan;
  readonly results: readonly NodeTimeout[];
}

/** Sets and saves the node timeout on all nodes at once. A node that fails stops no other. */
export function setNodeTimeout(
  session: Session,
  milliseconds: number,
  gate: Gate<[TimeoutPlan]>,
): Promise<TimeoutResult> {
  return withLock(
    session,
    { operation: 'set-timeout', gate },
    async ({ cluster, signal, lock }) => {
      const nodes = nodesToCall(await cluster.observe());
      const probe: Command = ['CONFIG', 'SET', SETTING, 'no-number'];
      await requirePermissionsOn(cluster, nodes.filter(isReachable), [probe]);
      const plan = planTimeout(nodes, milliseconds);
      if (!(await gate.pass(plan))) return { status: 'planned', ok: true, plan, results: [] };
      throwIfStopped(signal);
      await lock.confirm();
      const results = await Promise.all(nodes.map((node) => setOn(cluster, node, milliseconds)));
      return { status: 'done', ok: results.every(({ ok }) => ok), plan, results };
    },
  );
}

function planTimeout(nodes: readonly ClusterNode[], milliseconds: number): TimeoutPlan {
  const tooLow = `Under ${formatDuration(LOWEST_SAFE_MS)}, a slow command or a fork can be mistaken for a crash. The failover that follows can lose writes.`;
  return {
    milliseconds,
    nodes: nodes.map((node) => ({
      node: nameOf(node),
      before: Number(node.report?.settings.get(SETTING)) || undefined,
    })),
    warnings: [
      ...(milliseconds < LOWEST_SAFE_MS ? [tooLow] : []),
      ...nodes.flatMap((node) =>
        node.absence ? `${describeAbsence(node)}, and keeps its timeout.` : [],
      ),
    ],
  };
}

async function setOn(cluster: Cluster, node: ClusterNode, value: number): Promise<NodeTimeout> {
  const state = { node: nameOf(node), id: node.id, ok: false, set: false, saved: false };
  if (node.absence) return { ...state, error: `it ${node.absence.detail}` };
  const connection = cluster.connection(node.id);
  try {
    await connection.call('CONFIG', 'SET', SETTING, value);
    state.set = true;
    // A server that was started with no file has nothing to save to, which is no failure.
    if (node.report?.info.fields.get('config_file') === '') return { ...state, ok: true };
    await connection.call('CONFIG', 'REWRITE');
    return { ...state, ok: true, saved: true };
  } catch (error) {
    if (!(error instanceof RctError)) throw error;
    return { ...state, error: error instanceof ReplyError ? error.reply : error.message };
  }
}
