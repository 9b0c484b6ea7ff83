import { printable } from '../text/wording.js';
import type { InfoFields } from '../topology/info-fields.js';
import type { MigrationJob } from '../topology/migration-job.js';
import type { ServerInfo } from '../topology/server-info.js';
import { SlotSet } from '../topology/slots.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { asList, asMap, asText, type Command, type Reply } from '../connection/replies.js';

type Flavor = ServerInfo['flavor'];

const LIST_JOBS: Record<Flavor, Command> = {
  redis: ['CLUSTER', 'MIGRATION', 'STATUS', 'ALL'],
  valkey: ['CLUSTER', 'GETSLOTMIGRATIONS'],
};

// Every other state is a stage of a running job.
const STATUSES: Record<Flavor, Record<string, MigrationJob['status'] | undefined>> = {
  redis: { completed: 'done', canceled: 'cancelled', failed: 'retrying' },
  valkey: { success: 'done', cancelled: 'cancelled', failed: 'failed' },
};

/**
 * A node's atomic migration jobs, ended ones included. Undefined where the server has no atomic
 * migration, or the user may not ask.
 */
export async function readJobs(
  connection: NodeConnection,
  flavor: Flavor,
): Promise<MigrationJob[] | undefined> {
  const [reply] = await connection.pipeline([LIST_JOBS[flavor]]);
  if (!(reply instanceof ReplyError)) return asList(reply).map((job) => parseJob(job, flavor));
  if (reply.prefix === 'ERR' || reply.prefix === 'NOPERM') return undefined;
  throw reply;
}

/** Whether counters that any user can read show a job under way. */
export function showsJob({ fields }: ServerInfo, clusterInfo: InfoFields): boolean {
  const onValkey = ['import', 'export'].map((end) => fields.get(`mem_cluster_slot_${end}`));
  return [clusterInfo.get('cluster_slot_migration_active_tasks'), ...onValkey].some(
    (amount) => Number(amount) > 0,
  );
}

/** Redis cancels one job, at its target. Valkey cancels all jobs of a source, at that source. */
export function cancellation(job: MigrationJob, flavor: Flavor): { at: string; command: Command } {
  return flavor === 'redis'
    ? { at: job.to, command: ['CLUSTER', 'MIGRATION', 'CANCEL', 'ID', job.id] }
    : { at: job.from, command: ['CLUSTER', 'CANCELSLOTMIGRATIONS'] };
}

/** It is an error to cancel a job that has just ended or is handing over, so the caller looks again. */
export async function tryCancel(connection: NodeConnection, command: Command): Promise<void> {
  const [reply] = await connection.pipeline([command]);
  if (reply instanceof ReplyError && reply.unavailable) throw reply;
}

function parseJob(reply: Reply, flavor: Flavor): MigrationJob {
  const fields = asMap(reply);
  const text = (redisName: string, valkeyName = redisName): string =>
    printable(asText(fields.get(flavor === 'redis' ? redisName : valkeyName) ?? Buffer.of()));
  const [state, ranges] = [text('state'), text('slots', 'slot_ranges').trim()];
  const status = STATUSES[flavor][state] ?? 'running';
  return {
    id: text('id', 'name'),
    from: text('source', 'source_node'),
    to: text('dest', 'target_node'),
    slots: ranges === '' ? SlotSet.none : SlotSet.parse(ranges.replaceAll(' ', ',')),
    // Only the importing end starts a failed job again.
    status: status === 'retrying' && text('operation') !== 'import' ? 'failed' : status,
    state,
    error: text('last_error', 'message'),
    retries: Number(text('retries')) || 0,
  };
}
