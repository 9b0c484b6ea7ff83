import type { Cluster } from '../../cluster/cluster.js';
import { asText } from '../../connection/replies.js';
import { parseInfoFields } from '../../topology/server-info.js';
import { nodeTimeoutOf } from '../../topology/server-traits.js';
import type { ReachableNode } from '../../topology/topology.js';

/** Times on the clock of `performance.now()`. */
export interface Cooldown {
  /** Until then a failover could lose writes. */
  readonly unsafeUntil: number;
  /** Until then it could lapse. */
  readonly unsureUntil: number;
}
const SHORTEST_ELECTION_MS = 2000;

/**
 * Redis, and Valkey before 8.1, remember an election. A replica that is asked to fail over within
 * two node timeouts of its last one counts the old votes again: it takes writes as a primary under
 * its old epoch, and drops them when the real primary corrects it. For two more node timeouts it
 * holds no election at all, while the primary keeps its clients waiting.
 *
 * No command shows when that election was. It came before the node's present replication link.
 */
export async function electionCooldown(cluster: Cluster, node: ReachableNode): Promise<Cooldown> {
  const none = { unsafeUntil: -Infinity, unsureUntil: -Infinity };
  const { info } = node.report;
  if (info.flavor === 'valkey' && parseFloat(info.version) >= 8.1) return none;
  const [state, link] = await cluster.connection(node.id).batch([
    ['CLUSTER', 'INFO'],
    ['CLIENT', 'LIST', 'TYPE', 'master'],
  ]);
  const hasStood = parseInfoFields(asText(state)).has('cluster_stats_messages_auth-req_sent');
  const age = / age=(\d+)/.exec(asText(link))?.[1];
  if (!hasStood || age === undefined) return none;
  // The server counts whole seconds, so the link may be almost a second younger than it says.
  const linked = performance.now() - Math.max(0, Number(age) - 1) * 1000;

  const electionMs = Math.max(SHORTEST_ELECTION_MS, 2 * nodeTimeoutOf(node));
  return { unsafeUntil: linked + electionMs, unsureUntil: linked + 2 * electionMs };
}
