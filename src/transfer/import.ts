import { randomUUID } from 'node:crypto';
import { sumOf } from '../collections/totals.js';
import { Cluster } from '../cluster/cluster.js';
import { authenticationError, NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import type { ConnectionOptions } from '../connection/options.js';
import { requirePermissions } from '../cluster/permissions.js';
import { readInfo } from '../cluster/reads.js';
import type { Command } from '../connection/replies.js';
import { amended, failure, RctError, refusal, required } from '../errors/rct-error.js';
import { EvictionError } from '../keyspace/reply-room.js';
import { formatAddress, type Address } from '../topology/address.js';
import { mapAddress } from '../topology/assemble.js';
import { keyMemory } from '../topology/memory.js';
import type { ServerInfo } from '../topology/server-info.js';
import {
  isReachable,
  nameOf,
  primariesOf,
  reachableNodes,
  type ClusterNode,
  type Topology,
} from '../topology/topology.js';
import { withConnections } from './connections.js';
import type { ConflictRule, Source, Transfer } from './job.js';
import { requireSameSlots, requireSteadySlots } from './steady-slots.js';

export interface ImportRequest extends Pick<Transfer, 'policy' | 'fromPolicy'> {
  /** A standalone server, or nodes of another cluster, which are tried in turn. */
  readonly from: readonly Address[];
  /** The source's own. Nothing of the target's connection is used for it. */
  readonly access: ConnectionOptions;
  readonly database?: number;
  readonly match?: string;
  readonly onConflict?: ConflictRule;
  readonly move?: boolean;
}

/** For `transfer`. */
export function importFrom(request: ImportRequest): Transfer {
  const { onConflict = 'fail', database = 0, match, move, policy, fromPolicy } = request;
  return {
    operation: 'import',
    onConflict,
    database,
    match,
    move,
    policy,
    fromPolicy,
    openSource: ({ cluster }, target) => {
      const access = { ...request.access, onSilent: cluster.options.onSilent };
      return openSource({ ...request, access }, target).catch((error: unknown) => {
        throw inSourceTerms(error);
      });
    },
  };
}

async function openSource(request: ImportRequest, target: Topology): Promise<Source> {
  const { name, info, open } = await firstToAnswer(request);
  // A replica has its primary's replication ID, even one that is not a member of the cluster.

  if (
    reachableNodes(target).some(({ report }) => report.info.replicationId === info.replicationId)
  ) {
    throw sameCluster(name);
  }
  // It would show only some of its keys, or none.
  if (info.loading || (!info.clusterEnabled && info.replicatesFrom !== undefined && !info.linkUp)) {
    throw refusal(
      'source-not-ready',
      `${name} ${info.loading ? 'is still loading its data' : 'is a replica that is not in sync'}.`,
      'Wait until it is ready. A replica whose primary is gone permanently needs REPLICAOF NO ONE.',
    );
  }
  if (!info.clusterEnabled && request.move && info.replicatesFrom !== undefined) {
    throw refusal(
      'source-is-replica',
      `${name} is a replica, so keys cannot be deleted from it.`,
      `Import from its primary, ${info.replicatesFrom}, or leave out --move.`,
    );
  }
  const source: Source = info.clusterEnabled
    ? await clusterSource(name, request, target)
    : {
        name,
        bytes: keyMemory(info),
        parts: [{ name, use: (work) => withConnections(open, work) }],
      };
  try {
    for (const part of source.parts) {
      await part.use(async (connect) => {
        const connection = connect(request.database ?? 0);
        await requirePermissions(connection, probes(request));
        if (request.move) await requireWayToDelete(connection);
      });
    }
  } catch (error) {
    source.close?.();
    throw error;
  }
  return source;
}

async function firstToAnswer({ from, access }: ImportRequest): Promise<{
  name: string;
  info: ServerInfo;
  open: (setup: Command[]) => NodeConnection;
}> {
  const errors: unknown[] = [];
  for (const given of from) {
    const address = mapAddress(given, access.map ?? []) ?? given;
    const open = (commands: Command[]): NodeConnection =>
      new NodeConnection({ address, certificateName: given.host }, access, { commands });
    const probe = new NodeConnection(open([]).route, {
      ...access,
      timeoutMs: access.connectTimeoutMs,
    });
    try {
      return { name: formatAddress(given), info: await readInfo(probe), open };
    } catch (error) {
      errors.push((error instanceof ReplyError && authenticationError(error)) || error);
    } finally {
      probe.close();
    }
  }
  throw required(errors[0], 'an address');
}

async function clusterSource(
  name: string,
  { from, access }: ImportRequest,
  target: Topology,
): Promise<Source> {
  const cluster = new Cluster(from, access);
  try {
    const before = await cluster.observe();
    if (before.nodes.some(({ id }) => target.byId.has(id))) throw sameCluster(name);
    requireSteadySlots(before, 'the source cluster');
    const primaries = primariesOf(before).filter(isReachable);
    const confirm = async (): Promise<void> =>
      requireSameSlots(before, await cluster.observe(), 'the source cluster');
    // A node that has lost its role or a slot says no more than MOVED or READONLY.
    const explain = async (node: ClusterNode, error: unknown): Promise<never> => {
      if (!(error instanceof ReplyError && error.node === cluster.connection(node.id).name))
        throw error;
      const now = await readInfo(cluster.connection(node.id)).catch(() => undefined);
      if (now?.replicatesFrom) {
        throw failure(
          'primary-changed',
          `In the source cluster, ${nameOf(node)} has failed over.`,
          'Wait until the source is healthy.',
        );
      }
      if (error.why === 'redirected') await confirm();
      throw error;
    };
    return {
      name: `the cluster of ${name}`,
      bytes: sumOf(primaries, ({ report }) => keyMemory(report.info)),
      parts: primaries.map((node) => ({
        name: nameOf(node),
        slots: node.slots,
        use: (work) =>
          withConnections((setup) => cluster.connect(node.id, setup), work).catch(
            (error: unknown) => explain(node, error),
          ),
      })),
      confirm,
      close: () => cluster.close(),
    };
  } catch (error) {
    cluster.close();
    throw error;
  }
}

/** Calls that change nothing, and that show whether the real ones are allowed. */
function probes({ move }: ImportRequest): Command[] {
  const nothing = `rct-probe:${randomUUID()}`;
  const reading: Command[] = [
    ['SCAN', 'no-cursor'],
    ['DUMP', nothing],
    ['MEMORY', 'USAGE', nothing],
  ];
  return move ? [...reading, ['UNLINK', nothing]] : reading;
}

/** A key is checked and deleted in one step, by a script or else by a transaction. */
async function requireWayToDelete(connection: NodeConnection): Promise<void> {
  if ((await connection.callIfAvailable('EVAL', 'return 0', 0)) !== undefined) return;
  await requirePermissions(connection, [['UNWATCH'], ['MULTI'], ['EXEC']]);
}

function sameCluster(name: string): RctError {
  return refusal(
    'same-cluster',
    `${name} is a node of the cluster that it would be imported into, or a replica of one.`,
    'Give --from the other server or cluster.',
  );
}

/** The usual remedies name the target's flags. */
export function inSourceTerms(error: unknown): unknown {
  if (!(error instanceof RctError) || error instanceof EvictionError) return error;
  const remedy = error.remedies.map((one) =>
    typeof one === 'string' ? one : { ...one, atSource: true },
  );
  const message = error.kind === 'unreachable' ? `The source ${error.message}` : error.message;
  return amended(error, { message, remedy });
}
