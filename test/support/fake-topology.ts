import { createHash } from 'node:crypto';
import { assembleTopology } from '../../src/topology/assemble.js';
import { parseClusterNodes, type LineCache } from '../../src/topology/cluster-nodes.js';
import { parseServerInfo } from '../../src/topology/server-info.js';
import type { NodeReport } from '../../src/topology/topology.js';

/** One node of a topology for pure code. Other nodes are referred to by name. */
export interface FakeNode {
  name: string;
  /** The default is a host of its own. */
  host?: string;
  zone?: string;
  /** As in `0-99,512`. */
  slots?: string;
  replicaOf?: string;
  epoch?: number;
  /** The default is the highest of any node. */
  heardOfEpoch?: number;
  migrating?: Record<number, string>;
  importing?: Record<number, string>;
  /** It gives no report, and its peers flag it as failed. */
  dead?: boolean;
  /** It knows no other node, and none knows it. */
  unjoined?: boolean;
  /** Fields of INFO, such as `used_memory`, or `db0: 'keys=5'`. */
  info?: Record<string, string | number>;
  settings?: Record<string, string>;
}

export const idOf = (name: string) => createHash('sha1').update(name).digest('hex');

/** What each live node would reply to CLUSTER NODES and INFO. */
export function fakeReplies(nodes: FakeNode[]) {
  const placed = nodes.map((node, index) => ({
    host: `127.1.${index >> 8}.${index & 255}`,
    port: 7000 + index,
    epoch: index + 1,
    ...node,
    id: idOf(node.name),
  }));
  const marks = (open: FakeNode['migrating'], arrow: string) =>
    Object.entries(open ?? {}).map(([slot, peer]) => `[${slot}-${arrow}-${idOf(peer)}]`);
  const lineOf = (node: (typeof placed)[number], own: boolean) => {
    const flags = [own && 'myself', node.replicaOf ? 'slave' : 'master', node.dead && 'fail'];
    const head = [
      `${node.id} ${node.host}:${node.port}@${node.port + 10000}`,
      flags.filter(Boolean).join(','),
      node.replicaOf ? idOf(node.replicaOf) : '-',
    ].join(' ');
    const tail = [
      `${node.epoch} ${node.dead ? 'disconnected' : 'connected'}`,
      ...(node.slots ? node.slots.split(',') : []),
      ...(own ? [...marks(node.migrating, '>'), ...marks(node.importing, '<')] : []),
    ].join(' ');
    // Ping times differ from view to view, as on real servers.
    return (viewer: number) => `${head} 0 ${1700000000000 + viewer} ${tail}\n`;
  };
  const hosts = new Map(placed.map(({ name, host }) => [name, host]));
  const hearsay = placed.map((node) => lineOf(node, false));
  return placed.flatMap((viewer, at) => {
    if (viewer.dead) return [];
    const lines = placed.map((node, index) => {
      if (node === viewer) return lineOf(node, true)(at);
      return node.unjoined || viewer.unjoined ? '' : hearsay[index](at);
    });
    const info = {
      redis_version: '7.0.15',
      cluster_enabled: 1,
      used_memory: 1_000_000,
      ...(viewer.zone && { availability_zone: viewer.zone }),
      ...(viewer.replicaOf && {
        master_host: hosts.get(viewer.replicaOf) ?? 'gone',
        master_link_status: 'up',
      }),
      ...viewer.info,
    };
    const infoText = Object.entries(info).map(([name, value]) => `${name}:${value}\r\n`);
    return [{ node: viewer, nodesText: lines.join(''), infoText: infoText.join('') }];
  });
}

export function topologyFromReplies(replies: ReturnType<typeof fakeReplies>) {
  const cache: LineCache = new Map();
  const currentEpoch = Math.max(...replies.map(({ node }) => node.epoch));
  const reports = replies.map(({ node, nodesText, infoText }): NodeReport => ({
    view: parseClusterNodes(nodesText, cache),
    clusterOk: !node.unjoined,
    currentEpoch: node.heardOfEpoch ?? currentEpoch,
    info: parseServerInfo(infoText),
    settings: new Map(Object.entries(node.settings ?? {})),
    reachedAt: { host: node.host, port: node.port },
    reachedIp: node.host,
  }));
  return assembleTopology({ entryId: reports[0].view.myself.id, reports });
}

/** A topology in which all views agree, built through the real parsers. */
export const fakeTopology = (nodes: FakeNode[]) => topologyFromReplies(fakeReplies(nodes));
