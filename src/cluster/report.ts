import { RctError } from '../errors/rct-error.js';
import { run, SAME_CLUSTER, type Remedy } from '../errors/remedy.js';
import { printable } from '../text/wording.js';
import { canonicalHost, isLoopback } from '../topology/address.js';
import { parseClusterNodes } from '../topology/cluster-nodes.js';
import { isActive } from '../topology/migration-job.js';
import { parseInfoFields, parseServerInfo, type ServerInfo } from '../topology/server-info.js';
import { takesManyPatterns } from '../topology/server-traits.js';
import type { Absence, NodeReport } from '../topology/topology.js';
import { readAbilities, type Inquiry } from './abilities.js';
import { readJobs, showsJob } from './migration-jobs.js';
import { authenticationError, type NodeConnection } from '../connection/node-connection.js';
import { ConnectionError, NodeError, ReplyError } from '../connection/node-errors.js';
import { asMap, asText, type Reply } from '../connection/replies.js';

// None of them matches a secret.
const SETTING_PATTERNS = [
  'cluster-*',
  'maxmemory*',
  'client-*-buffer-limit',
  'proto-max-bulk-len',
  'appendonly',
  'save',
  'stop-writes-on-bgsave-error',
  'min-replicas-*',
  'replica-ignore-maxmemory',
  'repl-diskless-sync',
  'rdb-version-check',
  'import-mode',
  'tls-cluster',
  'tls-port',
  'port',
];

export const STANDALONE: Absence = {
  reason: 'not-cluster',
  detail: 'is a standalone server, not a cluster node',
};

export type ReportOrAbsence = NodeReport | Absence;

export function isReport(reported: ReportOrAbsence): reported is NodeReport {
  return 'view' in reported;
}

/** Asks a node to describe itself. What a `recent` report shows to be settled is not asked again. */
export async function readReport(
  connection: NodeConnection,
  recent?: NodeReport,
): Promise<ReportOrAbsence> {
  try {
    // In this order, an epoch that the node takes meanwhile cannot pass for one that it heard of.
    const [infoReply, stateReply, nodesReply] = await connection.pipeline([
      ['INFO'],
      ['CLUSTER', 'INFO'],
      ['CLUSTER', 'NODES'],
    ]);
    const info = parseServerInfo(textOf(infoReply));
    if (!info.clusterEnabled) return STANDALONE;
    if (info.loading) {
      const loadedBytes = Number(info.fields.get('loading_loaded_bytes')) || 0;
      return { reason: 'loading', detail: 'is loading its data', loadedBytes };
    }
    const view = parseClusterNodes(textOf(nodesReply));
    const state = parseInfoFields(textOf(stateReply));
    const [settings, jobs] = await Promise.all([
      recent?.settings ?? readSettings(connection, info),
      recent && !recent.jobs ? undefined : readJobs(connection, info.flavor),
    ]);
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

/** Adds what the server can do. That is asked once in a server's life, as the answer is long. */
export async function withAbilities(
  connection: NodeConnection,
  inquiry: Inquiry,
  report: NodeReport,
  earlier?: NodeReport,
): Promise<ReportOrAbsence> {
  const known = earlier?.info.runId === report.info.runId ? earlier?.abilities : undefined;
  try {
    return { ...report, abilities: known ?? (await readAbilities(connection, inquiry, report)) };
  } catch (error) {
    return absenceFrom(error);
  }
}

/** The error for a node that a command cannot do without. */
export function absenceError(name: string, { reason, why, detail, endedBy }: Absence): RctError {
  const explain = (code: string, remedy: Remedy): RctError =>
    new NodeError('unreachable', code, name, detail, remedy);
  switch (reason) {
    case 'not-cluster':
      return explain('not-a-cluster', 'Name a node that runs with cluster-enabled yes.');
    case 'denied':
      return explain('permission-denied', 'Grant the user +info +cluster|nodes +cluster|info.');
    case 'loading':
      return explain('node-loading', 'Wait until it has loaded, or name another node.');
    case 'busy':
      return explain(
        'node-unreachable',
        endedBy
          ? run(
              `Wait until it is done, or end it with ${endedBy} KILL`,
              'call',
              SAME_CLUSTER,
              '--',
              endedBy,
              'KILL',
            )
          : 'Wait until it is done, or name another node.',
      );
    case 'bad-reply':
      return explain('bad-reply', 'Check that this is a Redis or Valkey node, and not a proxy.');
    case 'no-address':
    case 'left':
      return explain('node-unreachable', run('See what has changed', 'check', SAME_CLUSTER));
    default:
      return new ConnectionError(name, why ?? reason, detail);
  }
}

async function readSettings(
  connection: NodeConnection,
  info: ServerInfo,
): Promise<Map<string, string>> {
  const groups = takesManyPatterns(info)
    ? [SETTING_PATTERNS]
    : SETTING_PATTERNS.map((one) => [one]);
  const replies = await connection.pipeline(groups.map((globs) => ['CONFIG', 'GET', ...globs]));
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
  if (error instanceof ConnectionError) {
    return { reason: error.trouble, why: error.why, detail: error.detail };
  }
  if (error instanceof ReplyError) {
    if (error.prefix === 'LOADING') return { reason: 'loading', detail: 'is loading its data' };
    if (error.prefix === 'BUSY') {
      const endedBy = (['SCRIPT', 'FUNCTION'] as const).find((kind) =>
        error.reply.includes(`${kind} KILL`),
      );
      return {
        reason: 'busy',
        detail: `is busy with a ${endedBy?.toLowerCase() ?? 'module'}`,
        endedBy,
      };
    }
    const reason = error.prefix === 'NOPERM' ? 'denied' : 'unreachable';
    return { reason, detail: `refuses to report its state (${error.reply})` };
  }
  if (!(error instanceof RctError)) throw error;
  return { reason: 'bad-reply', detail: `gave a bad reply (${error.message})` };
}
