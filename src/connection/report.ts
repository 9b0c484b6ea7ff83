import { RctError } from '../errors/rct-error.js';
import { printable } from '../errors/wording.js';
import { canonicalHost, isLoopback } from '../topology/address.js';
import { parseClusterNodes, type LineCache } from '../topology/cluster-nodes.js';
import { isActive } from '../topology/migration-job.js';
import { BUSY_REMEDY } from '../topology/presence.js';
import { parseInfoFields, parseServerInfo } from '../topology/server-info.js';
import type { Absence, NodeReport } from '../topology/topology.js';
import { readJobs, showsJob } from './migration-jobs.js';
import { authenticationError, type NodeConnection } from './node-connection.js';
import { ConnectionError, ReplyError } from './node-errors.js';
import { asMap, asText, type Reply } from './replies.js';

// One pattern a command, as Redis 6 requires. None of them matches a secret.
const SETTING_PATTERNS = [
  'cluster-*',
  'maxmemory*',
  'client-*-buffer-limit',
  'proto-max-bulk-len',
  'appendonly',
  'min-replicas-to-write',
  'tls-cluster',
  'tls-port',
  'port',
];

export const STANDALONE = 'is a standalone server, not a cluster node';

export type Sighting = NodeReport | Absence;

export function isReport(sighting: Sighting): sighting is NodeReport {
  return 'view' in sighting;
}

/** Asks a node to describe itself. What a `recent` report shows to be settled is not asked again. */
export async function readReport(
  connection: NodeConnection,
  cache: LineCache,
  recent?: NodeReport,
): Promise<Sighting> {
  try {
    const [[infoReply, stateReply, nodesReply], settings] = await Promise.all([
      // In this order, an epoch that the node takes meanwhile cannot pass for one that it heard of.
      connection.pipeline([['INFO'], ['CLUSTER', 'INFO'], ['CLUSTER', 'NODES']]),
      recent?.settings ?? readSettings(connection),
    ]);
    const info = parseServerInfo(textOf(infoReply));
    if (!info.clusterEnabled) {
      return { reason: 'not-cluster', detail: STANDALONE };
    }
    if (info.loading) {
      const loadedBytes = Number(info.fields.get('loading_loaded_bytes')) || 0;
      return { reason: 'loading', detail: 'is loading its data', loadedBytes };
    }
    const view = parseClusterNodes(textOf(nodesReply), cache);
    const state = parseInfoFields(textOf(stateReply));
    const jobs = recent && !recent.jobs ? undefined : await readJobs(connection, info.flavor);
    return {
      view,
      clusterOk: state.get('cluster_state') === 'ok',
      currentEpoch: Number(state.get('cluster_current_epoch')) || 0,
      info,
      settings,
      jobs: jobs?.filter(isActive),
      hasHiddenJob: !jobs && showsJob(info, state),
      peerIp: recent ? recent.peerIp : await readPeerIp(connection, settings),
      reachedAt: connection.route.address,
      reachedIp: canonicalHost(connection.remoteIp),
    };
  } catch (error) {
    return absenceFrom(error);
  }
}

/** The error for a node that a command cannot do without. */
export function absenceError(name: string, { reason, detail }: Absence): RctError {
  const explain = (code: string, remedy: string): RctError =>
    new RctError('unreachable', code, `${name} ${detail}.`, remedy);
  switch (reason) {
    case 'not-cluster':
      return explain('not-a-cluster', 'Name a node that runs with cluster-enabled yes.');
    case 'denied':
      return explain('permission-denied', 'Grant the user +info +cluster|nodes +cluster|info.');
    case 'loading':
      return explain('node-loading', 'Wait until it has loaded, or name another node.');
    case 'busy':
      return explain('node-unreachable', BUSY_REMEDY);
    case 'bad-reply':
      return explain('bad-reply', 'Check that this is a Redis or Valkey node, and not a proxy.');
    case 'no-address':
    case 'left':
      return explain('node-unreachable', 'Run rct check to see what has changed.');
    default:
      return new ConnectionError(name, reason, detail);
  }
}

async function readSettings(connection: NodeConnection): Promise<Map<string, string>> {
  const replies = await connection.pipeline(
    SETTING_PATTERNS.map((glob) => ['CONFIG', 'GET', glob]),
  );
  const pairs = replies.flatMap((reply) => (Array.isArray(reply) ? [...asMap(reply)] : []));
  return new Map(pairs.map(([name, value]) => [printable(name), printable(asText(value ?? 0))]));
}

async function readPeerIp(
  connection: NodeConnection,
  settings: ReadonlyMap<string, string>,
): Promise<string | undefined> {
  const shown = ['ipv4', 'ipv6']
    .map((kind) => settings.get(`cluster-announce-client-${kind}`))
    .find(Boolean);
  if (!shown) return undefined;
  const announced = settings.get('cluster-announce-ip');
  if (announced) return announced;
  // Its own end of this connection is the address behind whatever forwards clients to it.
  const client = asText((await connection.callIfAvailable('CLIENT', 'INFO')) ?? Buffer.of());
  const own = / laddr=\[?([\da-f.:]+?)\]?:\d+ /.exec(client)?.[1] ?? connection.remoteIp;
  // Through a tunnel that is loopback, which to a peer would mean some server of its own.
  return isLoopback(own) && !isLoopback(shown) ? undefined : own;
}

function textOf(reply: Reply | undefined): string {
  if (reply instanceof ReplyError) throw authenticationError(reply) ?? reply;
  return asText(reply);
}

function absenceFrom(error: unknown): Absence {
  if (error instanceof ConnectionError) return { reason: error.trouble, detail: error.detail };
  if (error instanceof ReplyError) {
    if (error.prefix === 'LOADING') return { reason: 'loading', detail: 'is loading its data' };
    if (error.prefix === 'BUSY')
      return { reason: 'busy', detail: 'is busy with a script or a module' };
    const reason = error.prefix === 'NOPERM' ? 'denied' : 'unreachable';
    return { reason, detail: `will not describe itself (${error.reply})` };
  }
  if (!(error instanceof RctError)) throw error;
  return { reason: 'bad-reply', detail: `gave a bad reply (${error.message})` };
}
