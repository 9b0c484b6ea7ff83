import type { Cluster } from '../cluster/cluster.js';
import { ReplyError } from '../connection/node-errors.js';
import { refusal, usageError } from '../errors/rct-error.js';
import { activeJobs } from '../topology/active-jobs.js';
import type { Engine } from '../topology/move.js';
import { openSlotsOf } from '../topology/ownership.js';
import type { SlotSet } from '../topology/slots.js';
import { nameOf, replicasOf, type ReachableNode } from '../topology/topology.js';
import { dialectOf } from './atomic/dialects.js';
import { riskOfDrops } from './atomic/rejections.js';
import type { Ends } from './ends.js';
import type { MoveOptions } from './options.js';

export interface EngineChoice {
  readonly engine: Engine;
  /** A clause that follows "because". */
  readonly reason: string;
}

/** The fastest engine that is safe between these ends, unless the user or an unfinished move decides. */
export async function chooseEngine(
  cluster: Cluster,
  ends: Ends,
  slots: SlotSet,
  { engine, rate }: MoveOptions,
): Promise<EngineChoice> {
  if (engine === 'atomic' && rate !== undefined) {
    throw usageError(
      'bad-usage',
      'The servers cannot hold an atomic migration to a rate.',
      'Leave out either --rate or --engine atomic.',
    );
  }

  if (activeJobs(ends.topology).some((job) => job.slots.overlaps(slots))) {
    return { engine: 'atomic', reason: 'it takes up a job that is already running' };
  }
  if ([ends.source, ends.target].some((node) => !openSlotsOf(node).isEmpty)) {
    return { engine: 'migrate', reason: 'it takes up slots that are already open' };
  }
  if (engine === 'migrate') return { engine, reason: 'of --engine migrate' };
  const obstacle = await obstacleToAtomic(cluster, ends);
  if (obstacle === undefined && rate !== undefined)
    return { engine: 'migrate', reason: 'of --rate' };
  const risk = obstacle === undefined && engine === 'auto' ? riskOfDrops(ends) : undefined;
  if (risk !== undefined) return { engine: 'migrate', reason: risk };
  if (obstacle === undefined) return { engine: 'atomic', reason: 'both ends offer it' };
  if (engine === 'auto') return { engine: 'migrate', reason: obstacle };
  throw refusal(
    'atomic-unavailable',
    `Slots cannot move atomically, because ${obstacle}.`,
    'Use --engine auto. Atomic migration needs Redis 8.4 or Valkey 9 on both shards.',
  );
}

async function obstacleToAtomic(cluster: Cluster, ends: Ends): Promise<string | undefined> {
  const { topology, source, target } = ends;
  if (source.report.info.flavor !== target.report.info.flavor) {
    return `${productOf(source)} and ${productOf(target)} have no atomic migration in common`;
  }
  for (const node of [source, target]) {
    const replies = await cluster.connection(node.id).pipeline(dialectOf(ends).probes);
    const errors = replies.filter((reply) => reply instanceof ReplyError);
    if (errors.some((error) => error.unknownCommand))
      return `${productOf(node)} has no atomic migration`;
    if (errors.some((error) => error.unavailable) || !node.report.jobs) {
      return `the user may not run or list atomic migrations`;
    }
    const older = replicasOf(topology, node).find(
      ({ report }) => report && !report.jobs && report.info.version !== node.report.info.version,
    );
    if (older) return `the replica ${nameOf(older)} has no atomic migration`;
  }
  return undefined;
}

function productOf({ report: { info } }: ReachableNode): string {
  return `${info.flavor === 'valkey' ? 'Valkey' : 'Redis'} ${info.version}`;
}
