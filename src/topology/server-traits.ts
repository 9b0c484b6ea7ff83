import type { Address } from './address.js';
import type { ServerInfo } from './server-info.js';
import type { ClusterNode, NodeReport, ReachableNode } from './topology.js';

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

/**
 * Redis 7 remembers that an owner stopped claiming a slot, until gossip gives that slot an owner
 * anew. If the node comes to own the slot before that, by a failover or a move, it yields it to any
 * outdated claim, and deletes its keys.
 */
export function remembersDroppedClaims({ report: { info } }: ReachableNode): boolean {
  return parseInt(info.version) === 7;
}

/** Redis 6 takes one pattern in a CONFIG GET. */
export function takesManyPatterns({ version }: ServerInfo): boolean {
  return parseInt(version) >= 7;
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
  const [reads, writes] = [formatOf(reader), formatOf(writer)];
  return writes <= reads && (reader.flavor === writer.flavor || writes <= LAST_SHARED_FORMAT);
}

/** Valkey 9.1 and later write the last shared format for a replica that is older than they are. */
export function readsSnapshotsOf(replica: ServerInfo, primary: ServerInfo): boolean {
  const adapts = primary.flavor === 'valkey' && releaseNumber(primary) >= 901;
  return readsDumpsOf(replica, primary) || (adapts && formatOf(replica) >= LAST_SHARED_FORMAT);
}

/** Whether its streams can recognize a repeated message. */
export function hasIdempotence(info: ServerInfo): boolean {
  return info.flavor === 'redis' && releaseNumber(info) >= 806;
}

function formatOf(info: ServerInfo): number {
  return DUMP_FORMATS[info.flavor].findLast(([first]) => first <= releaseNumber(info))?.[1] ?? 0;
}

function releaseNumber({ version }: ServerInfo): number {
  const [major = 0, minor = 0] = version.split('.').map(Number);
  return major * 100 + minor;
}

/** The client port that a peer dials, with or without TLS, by the node's own settings. */
export function peerPortOf({ address, report: { settings } }: ReachableNode, tls: boolean): number {
  const name = tls ? 'tls-port' : 'port';
  return (
    Number(settings.get(`cluster-announce-${name}`)) || Number(settings.get(name)) || address.port
  );
}

/** It is told its IP, and does not learn it from its peers. */
export function announcesIp({ settings }: NodeReport): boolean {
  return Boolean(settings.get('cluster-announce-ip'));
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

/** Modules that are part of some releases of the server: Valkey 9's Lua, Redis 8's vector sets. */
export const BUNDLED_MODULES = ['lua', 'vectorset'];

export function hasChannelRules({ report: { info } }: ReachableNode): boolean {
  return !info.version.startsWith('6.0.');
}

/** It takes no write, and so no function library either, until it has replicas. */
export function needsReplicasToWrite({ report }: ClusterNode): boolean {
  const needed = Number(report?.settings.get('min-replicas-to-write'));
  return needed > (report?.info.connectedReplicas.length ?? 0);
}
