import { listOf } from '../errors/wording.js';
import { isReachable, nameOf, type ClusterNode } from './topology.js';

export const BUSY_REMEDY =
  'Wait until it is done, or end the script with SCRIPT KILL or FUNCTION KILL.';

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

/** A clause that follows the name of a node that gave no report: `refused the connection`. */
export function whyAbsent({ absence }: ClusterNode): string {
  return absence?.detail ?? 'is unreachable';
}

/** `10.0.0.1:7000 refused the connection` */
export function describeAbsence(node: ClusterNode): string {
  return `${nameOf(node)} ${whyAbsent(node)}`;
}

/** The first line of a remedy, where one of these nodes is only away. Otherwise nothing. */
export function bringBack(nodes: readonly ClusterNode[]): string {
  const away = nodes.filter(mayReturn).map(nameOf);
  return away.length === 0 ? '' : `If you can, bring back ${listOf(away)}.\n`;
}
