import type { NodeLine } from '../topology/cluster-nodes.js';
import { shortId, type Absence, type NodeReport } from '../topology/topology.js';
import { isReport, type ReportOrAbsence } from './report.js';

export interface Discovery {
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
export async function discoverNodes(
  roots: readonly NodeReport[],
  locate: (line: NodeLine) => Promise<ReportOrAbsence>,
  loners: ReadonlySet<string>,
): Promise<Discovery> {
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
    const reported = judge(line, await locate(line));
    if (reports.has(line.id)) return;
    if (isReport(reported)) {
      reports.set(line.id, reported);
      await visit(reported);
    } else if (!absences.has(line.id) || reported.reason !== 'no-address') {
      absences.set(line.id, reported);
    }
  }

  function judge({ id }: NodeLine, reported: ReportOrAbsence): ReportOrAbsence {
    if (!isReport(reported)) return reported;
    const { myself, lines } = reported.view;
    if (myself.id !== id) {
      return { reason: 'replaced', detail: `has been replaced by node ${shortId(myself.id)}` };
    }
    const knowsPeer = lines.some((line) => line.id !== id && knownIds.has(line.id));
    return knowsPeer || loners.has(id) ? reported : LEFT;
  }

  await Promise.all([...reports.values()].map(visit));
  return { reports: [...reports.values()], absences };
}
