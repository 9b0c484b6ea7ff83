import { listOf } from '../text/wording.js';
import { isReachable, nameOf, type ClusterNode, type Topology } from './topology.js';

/** It answers, or will when it has loaded its data. */
export function isPresent(node: ClusterNode): boolean {
  return isReachable(node) || node.absence?.reason === 'loading';
}

/** No server will answer as this member again: its address is lost or taken, or it has left. */
export function isGoneForGood({ absence }: ClusterNode): boolean {
  return ['no-address', 'replaced', 'left'].includes(absence?.reason ?? '');
}

/** It does not answer now, and may come back with all that it knew. */
export function mayReturn(node: ClusterNode): boolean {
  return node.absence !== undefined && !isGoneForGood(node);
}

/** An entry that owns nothing, and under which no server will answer again. */
export function isGhost(node: ClusterNode): boolean {
  return node.slots.isEmpty && isGoneForGood(node);
}

/** The only node has keys and has never had an epoch, as after a start without its nodes.conf. */
export function mayHaveLostIdentity({ nodes: [node, other] }: Topology): boolean {
  return !other && node?.configEpoch === 0 && (node.report?.info.keys ?? 0) > 0;
}

/** A clause that follows the name of a node that gave no report: `refused the connection`. */
export function whyAbsent({ absence }: ClusterNode): string {
  return absence?.detail ?? 'is unreachable';
}

/** `10.0.0.1:7000 refused the connection` */
export function describeAbsence(node: ClusterNode): string {
  return `${nameOf(node)} ${whyAbsent(node)}`;
}

/** Goes with any advice to bring back a primary that still has replicas. */
export const EMPTY_RESTART =
  'A primary that comes back without its keys makes its replicas delete theirs.';

/** A first remedy, where one of these nodes is only away. Otherwise nothing. */
export function bringBack(nodes: readonly ClusterNode[]): string {
  const away = nodes.filter(mayReturn).map(nameOf);
  return away.length === 0 ? '' : `If you can, bring back ${listOf(away)}.`;
}

/** No command can be given whole, because a person must choose the new server. */
export function adviceToAddReplica(primary: ClusterNode): string {
  return `To add a replica, start an empty server and give it to the add-node command, with --replica-of ${nameOf(primary)}.`;
}
