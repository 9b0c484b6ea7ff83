import type { Cluster } from '../connection/cluster.js';
import { meetCommand } from '../connection/gossip.js';
import { pause, Pending } from '../connection/wait.js';
import { isSuspected, type View } from '../topology/cluster-nodes.js';
import { isReachable, nameOf } from '../topology/topology.js';
import type { Ends } from './ends.js';

// A server dials for a MEET at its next tick.
const MEETING_MS = 100;

export interface Views {
  readonly source: View;
  readonly target: View;
}

/**
 * On claiming slots, the target takes an epoch above all that it knows. That beats the source's old
 * claim only if it knows the source's epoch, and if the source is not about to raise that epoch to
 * break a tie. Gives the ID of a node that must hear from the source first.
 */
export function epochLaggard({ source, target }: Views, targetEpoch: number): string | undefined {
  const { id, configEpoch } = source.myself;
  if (!(targetEpoch >= configEpoch)) return target.myself.id;
  return [...source.lines, ...target.lines].find(
    (line) =>
      line.id !== id &&
      line.role === 'primary' &&
      line.configEpoch === configEpoch &&
      line.connected &&
      !isSuspected(line),
  )?.id;
}

/** Gives nothing where the rule holds. Otherwise it hurries the news, and gives what to wait for. */
export async function enforceEpochRule(
  cluster: Cluster,
  { topology, source, target }: Ends,
  views: Views = { source: source.report.view, target: target.report.view },
  targetEpoch = target.report.currentEpoch,
): Promise<Pending | undefined> {
  const laggard = epochLaggard(views, targetEpoch);
  if (laggard === undefined) return undefined;
  const peer = topology.byId.get(laggard);
  if (peer && isReachable(peer)) {
    // Any of the three may hold the news that the others lack.
    const pairs = [
      [source, peer],
      [peer, source],
      [source, target],
      [peer, target],
    ] as const;
    const meetings = pairs.filter(([teller, hearer]) => teller.id !== hearer.id);
    await Promise.allSettled(
      meetings.map(([teller, hearer]) => cluster.connection(teller.id).send(meetCommand(hearer))),
    );
  }
  await pause(MEETING_MS);
  return new Pending(`the epoch of ${nameOf(source)} is not settled`);
}
