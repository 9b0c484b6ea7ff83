import type { NodeLine } from '../topology/cluster-nodes.js';
import { shortId, type Absence, type NodeReport } from '../topology/topology.js';
import { isReport, type Sighting } from './report.js';

export interface Survey {
  readonly reports: NodeReport[];
  readonly absences: Map<string, Absence>;
}

const LEFT: Absence = { reason: 'left', detail: 'answers, but no longer knows this cluster' };

/**
 * Follows the views of the `roots` to every node that they know, and so on, all at once. A node
 * counts only if it has the ID that its peers gave and knows one of them in turn: otherwise a
 * reused address would pull another cluster into the snapshot. The `loners` are members that
 * knew nobody when last seen: a peer that is meeting one can know it before it knows that peer.
 */
export async function survey(
  roots: readonly NodeReport[],
  locate: (line: NodeLine) => Promise<Sighting>,
  loners: ReadonlySet<string>,
): Promise<Survey> {
  const reports = new Map(roots.map((report) => [report.view.myself.id, report]));
  const absences = new Map<string, Absence>();
  const knownIds = new Set(reports.keys());
  const followed = new Set<NodeLine>();

  async function visit({ view }: NodeReport): Promise<void> {
    const fresh = view.lines.filter((line) => !followed.has(line) && !reports.has(line.id));
    for (const line of fresh) {
      followed.add(line);
      knownIds.add(line.id);
    }
    await Promise.all(fresh.map(follow));
  }

  async function follow(line: NodeLine): Promise<void> {
    const sighting = judge(line, await locate(line));
    if (reports.has(line.id)) return;
    if (isReport(sighting)) {
      reports.set(line.id, sighting);
      await visit(sighting);
    } else if (!absences.has(line.id) || sighting.reason !== 'no-address') {
      absences.set(line.id, sighting);
    }
  }

  function judge({ id }: NodeLine, sighting: Sighting): Sighting {
    if (!isReport(sighting)) return sighting;
    const { myself, lines } = sighting.view;
    if (myself.id !== id) {
      return { reason: 'replaced', detail: `has been replaced by node ${shortId(myself.id)}` };
    }
    const knowsPeer = lines.some((line) => line.id !== id && knownIds.has(line.id));
    return knowsPeer || loners.has(id) ? sighting : LEFT;
  }

  await Promise.all([...reports.values()].map(visit));
  return { reports: [...reports.values()], absences };
}
