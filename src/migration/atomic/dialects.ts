import type { Cluster } from '../../cluster/cluster.js';
import { cancellation, readJobs, tryCancel } from '../../cluster/migration-jobs.js';
import { NO_NODE } from '../../cluster/permissions.js';
import { asText, type Command } from '../../connection/replies.js';
import type { ServerInfo } from '../../topology/server-info.js';
import type { SlotSet } from '../../topology/slots.js';
import type { ReachableNode } from '../../topology/topology.js';
import type { Ends } from '../ends.js';
import { Setback } from '../setback.js';

/** What differs between the two servers' atomic migrations, beyond listing and cancelling jobs. */
export interface Dialect {
  /** The end that is told to start a job, and whose account of it counts. */
  readonly leader: 'source' | 'target';
  /** A job completes even if its target has rejected some of the keys. */
  readonly dropsRejected: boolean;
  /** Harmless calls that show whether the user may start and cancel jobs. */
  readonly probes: readonly Command[];
  /** Gives the ID of the new job. */
  start(cluster: Cluster, ends: Ends, slots: SlotSet): Promise<string>;
}

const DIALECTS: Record<ServerInfo['flavor'], Dialect> = {
  redis: {
    leader: 'target',
    dropsRejected: true,
    probes: [['CLUSTER', 'MIGRATION', 'IMPORT', -1, -1]],
    async start(cluster, { target }, slots) {
      const command: Command = ['CLUSTER', 'MIGRATION', 'IMPORT', ...slots.ranges.flat()];
      return asText(await cluster.connection(target.id).send(command));
    },
  },
  valkey: {
    leader: 'source',
    dropsRejected: false,
    // CANCELSLOTMIGRATIONS has no harmless form.
    probes: [['CLUSTER', 'MIGRATESLOTS', 'SLOTSRANGE', -1, -1, 'NODE', NO_NODE]],
    async start(cluster, { source, target }, slots) {
      const connection = cluster.connection(source.id);
      const ranges = slots.ranges.flat();
      // The reply is only OK, so the new job is the one that was not listed before.
      const [before, , after] = await Promise.all([
        readJobs(connection, 'valkey'),
        connection.send(['CLUSTER', 'MIGRATESLOTS', 'SLOTSRANGE', ...ranges, 'NODE', target.id]),
        readJobs(connection, 'valkey'),
      ]);
      const known = new Set(before?.map(({ id }) => id));
      const job = after?.find(({ id }) => !known.has(id));
      if (!job) throw new Setback(`${connection.name} does not list the job that it accepted`);
      return job.id;
    },
  },
};

export function dialectOf({ source }: Pick<Ends, 'source'>): Dialect {
  return DIALECTS[source.report.info.flavor];
}

/** A Redis source keeps a job that its target has given up, and refuses SETSLOT until it is told. */
export async function dropFailedJobs(
  cluster: Cluster,
  source: ReachableNode,
  slots: SlotSet,
): Promise<void> {
  if (!source.report.jobs || source.report.info.flavor !== 'redis') return;
  const connection = cluster.connection(source.id);
  for (const job of (await readJobs(connection, 'redis')) ?? []) {
    if (job.status !== 'failed' || !job.slots.overlaps(slots)) continue;
    await tryCancel(connection, cancellation(job, 'redis').command);
  }
}
