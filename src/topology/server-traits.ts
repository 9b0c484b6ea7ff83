import type { Address } from './address.js';
import type { ServerInfo } from './server-info.js';
import type { ReachableNode } from './topology.js';

export const DEFAULT_NODE_TIMEOUT_MS = 15_000;

/** A primary that has just found its peers reports that the cluster is down for up to five seconds. */
export const REJOIN_DELAY_MS = 6000;

/** The server's default stands in where the user may not read the setting. */
export function nodeTimeoutOf({ report }: ReachableNode): number {
  return Number(report.settings.get('cluster-node-timeout')) || DEFAULT_NODE_TIMEOUT_MS;
}

/** `redis 7.0.15`, as JSON and backups have it too. */
export function releaseOf({ flavor, version }: ServerInfo): string {
  return `${flavor} ${version}`;
}

/** Valkey 8 and later send SETSLOT to their replicas, and wait for them before they answer. */
export function replicatesMarks({ report: { info } }: ReachableNode): boolean {
  return info.flavor === 'valkey' && parseInt(info.version) >= 8;
}

/** Redis 6.0 leaves the news of a handover to its next pings. Redis 6.2 is taken for the same. */
export function broadcastsClaims({ report: { info } }: ReachableNode): boolean {
  return parseInt(info.version) >= 7;
}

// The first release of each format of DUMP. The two families share the formats up to 11.
const DUMP_FORMATS: Record<ServerInfo['flavor'], [release: number, format: number][]> = {
  redis: [
    [0, 9],
    [700, 10],
    [702, 11],
    [704, 12],
    [806, 13],
    [808, 14],
  ],
  valkey: [
    [0, 11],
    [900, 80],
  ],
};

const LAST_SHARED_FORMAT = 11;

export function readsDumpsOf(reader: ServerInfo, writer: ServerInfo): boolean {
  const [reads, writes] = [reader, writer].map(({ flavor, version }) => {
    const [major = 0, minor = 0] = version.split('.').map(Number);
    return DUMP_FORMATS[flavor].findLast(([release]) => release <= major * 100 + minor)?.[1] ?? 0;
  }) as [number, number];
  return writes <= reads && (reader.flavor === writer.flavor || writes <= LAST_SHARED_FORMAT);
}

/** The client port that a peer dials, with or without TLS, by the node's own settings. */
export function peerPortOf({ address, report: { settings } }: ReachableNode, tls: boolean): number {
  const name = tls ? 'tls-port' : 'port';
  return (
    Number(settings.get(`cluster-announce-${name}`)) || Number(settings.get(name)) || address.port
  );
}

/** Where peers reach a node. Valkey can show clients, and so rct, another address than that. */
export function peerAddressOf(node: ReachableNode): Address {
  const { settings, peerIp } = node.report;
  const hasClientPort = ['port', 'tls-port'].some((name) =>
    Number(settings.get(`cluster-announce-client-${name}`)),
  );
  return {
    host: peerIp ?? node.address.host,
    port: hasClientPort
      ? peerPortOf(node, settings.get('tls-cluster') === 'yes')
      : node.address.port,
  };
}
