import { checkResult, examine, type CheckResult } from '../cluster/check.js';
import type { Session } from '../cluster/session.js';
import { groupBy } from '../collections/groups.js';
import { sumOf } from '../collections/totals.js';
import { throwIfStopped } from '../connection/wait.js';
import { RctError } from '../errors/rct-error.js';
import type { Remedy } from '../errors/remedy.js';
import { formatDuration, listOf } from '../text/wording.js';
import {
  isReachable,
  nameOf,
  ownersOf,
  type ClusterNode,
  type Topology,
} from '../topology/topology.js';
import { searchLargestKeys, type SearchLimits, type ShardSearch } from './largest-keys.js';
import type { LargeKey } from './leaders.js';

export interface SurveyOptions extends SearchLimits {
  /** Warnings count as errors. */
  readonly strict: boolean;
}

/** Something that a survey could not read. It is no finding, and does not change the verdict. */
export interface Gap {
  readonly code: 'node-unread' | 'keys-unread' | 'out-of-time';
  readonly nodes: readonly string[];
  readonly message: string;
  readonly remedies: readonly Remedy[];
}

/** All that a report shows. */
export interface Survey {
  readonly takenAt: Date;
  readonly topology: Topology;
  readonly check: CheckResult;
  readonly largestKeys: readonly LargeKey[];
  /** What `largestKeys` were chosen from. It is null where none were asked for. */
  readonly sample: { readonly measuredKeys: number; readonly complete: boolean } | null;
  readonly gaps: readonly Gap[];
}

/** Checks a cluster, and looks for its largest keys. It changes nothing. */
export async function surveyCluster(session: Session, options: SurveyOptions): Promise<Survey> {
  const takenAt = new Date();
  const { topology, evidence, findings } = await examine(session);
  throwIfStopped(session.signal);
  const check = checkResult(evidence, findings, options.strict);
  const gaps = nodeGaps(topology);
  if (options.top === 0) return { takenAt, topology, check, largestKeys: [], sample: null, gaps };
  const owners = ownersOf(topology);
  const live = owners.filter(isReachable);
  const { largestKeys, shards } = await searchLargestKeys(session, live, options);
  const sample = {
    measuredKeys: sumOf(shards, ({ measuredKeys }) => measuredKeys),
    complete: shards.filter(({ outcome }) => outcome === 'whole').length === owners.length,
  };
  gaps.push(...keyGaps(shards, options));
  return { takenAt, topology, check, largestKeys, sample, gaps };
}

function nodeGaps({ nodes }: Topology): Gap[] {
  return gap(
    'node-unread',
    nodes.filter((node) => !isReachable(node)),
    (names) =>
      `The keys, memory and lag of ${names} could not be read. For a node that does not answer, the role and the slots are those that its peers give.`,
  );
}

function keyGaps(shards: readonly ShardSearch[], { sampleTimeMs }: SearchLimits): Gap[] {
  const failed = shards.flatMap(({ node, outcome }) =>
    outcome instanceof RctError ? [{ node, error: outcome }] : [],
  );
  return [
    ...[...groupBy(failed, ({ error }) => error.code).values()].flatMap((alike) =>
      gap(
        'keys-unread',
        alike.map(({ node }) => node),
        (names) => `The keys of ${names} could not be measured. ${alike[0].error.message}`,
        alike[0].error.remedies,
      ),
    ),
    ...gap(
      'out-of-time',
      shards.filter(({ outcome }) => outcome === 'out-of-time').map(({ node }) => node),
      (names) =>
        `The search for the largest keys stopped after ${formatDuration(sampleTimeMs)}, before it had finished on ${names}.`,
      ['To search for longer, raise --sample-time.'],
    ),
  ];
}

function gap(
  code: Gap['code'],
  concerned: readonly ClusterNode[],
  say: (names: string) => string,
  remedies: readonly Remedy[] = [],
): Gap[] {
  const nodes = concerned.map(nameOf);
  return nodes.length === 0 ? [] : [{ code, nodes, message: say(listOf(nodes, 3)), remedies }];
}
