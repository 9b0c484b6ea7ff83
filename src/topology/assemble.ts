import { groupBy } from '../collections/groups.js';
import { isLoopback, type Address } from './address.js';
import { isLinked, type NodeLine } from './cluster-nodes.js';
import { announcesIp } from './server-traits.js';
import { slotsOf } from './slots.js';
import {
  topologyOf,
  type Absence,
  type ClusterNode,
  type NodeReport,
  type Topology,
} from './topology.js';

/** A zone for one node or, without a port, for every node of a host. */
export interface ZoneRule {
  readonly host: string;
  readonly port?: number;
  readonly zone: string;
}

/** A node that announces one address and is reached at another. Without ports, a whole host. */
export interface AddressRule {
  readonly announced: { readonly host: string; readonly port?: number };
  readonly reachable: { readonly host: string; readonly port?: number };
}

export interface Observations {
  readonly entryId: string;
  readonly reports: readonly NodeReport[];
  readonly absences?: ReadonlyMap<string, Absence>;
  readonly zones?: readonly ZoneRule[];
  readonly map?: readonly AddressRule[];
}

const NOT_ASKED: Absence = { reason: 'unreachable', detail: 'was not reached' };

/** Joins every node's own view into one snapshot. */
export function assembleTopology(observations: Observations): Topology {
  const hearsay = hearsayById(observations.reports);
  const nodes = observations.reports.map((report) => {
    const heard = hearsay.get(report.view.myself.id) ?? [];
    hearsay.delete(report.view.myself.id);
    const address = currentAddress(report, heard, observations.map ?? []);
    return { ...nodeFrom({ ...report.view.myself, address }, heard), report };
  });
  // A first-hand claim outranks hearsay, which may date from before a failover.
  const claimed = slotsOf(nodes);
  const absent = [...hearsay].map(([id, heard]) => {
    const line = heard.reduce((best, other) => (isBetterHearsay(other, best) ? other : best));
    const node = nodeFrom({ ...line, slots: line.slots.minus(claimed) }, heard);
    return { ...node, absence: observations.absences?.get(id) ?? NOT_ASKED };
  });
  const zoned = [...nodes, ...absent].map((node) => withZone(node, observations.zones ?? []));
  return topologyOf(zoned, observations.entryId);
}

/** Applies the most specific rule that matches. Swap `from` and `to` to go back. */
export function mapAddress(
  address: Address,
  rules: readonly AddressRule[],
  from: keyof AddressRule = 'announced',
  to: keyof AddressRule = 'reachable',
): Address | undefined {
  const onHost = rules.filter((rule) => rule[from].host === address.host);
  const rule =
    onHost.find((candidate) => candidate[from].port === address.port) ??
    onHost.find((candidate) => candidate[from].port === undefined);
  return rule && { host: rule[to].host, port: rule[to].port ?? address.port };
}

function hearsayById(reports: readonly NodeReport[]): Map<string, NodeLine[]> {
  const distinct = new Set<NodeLine>();
  for (const { view } of reports) {
    for (const line of view.lines) if (line !== view.myself) distinct.add(line);
  }
  return groupBy(distinct, ({ id }) => id);
}

// A node's idea of its own IP is empty until it meets a peer, and stale after its IP changes.
function currentAddress(
  report: NodeReport,
  heard: readonly NodeLine[],
  map: readonly AddressRule[],
): Address {
  const { view, reachedAt, reachedIp, peerIp } = report;
  const own = view.myself.address;
  const linked = heard.filter((line) => line.address.host !== '' && isLinked(line));
  const linkedAt = (host: string): Address | undefined =>
    linked.find(({ address }) => address.host === host)?.address;
  if (own.host !== '' && (announcesIp(report) || peerIp)) return linkedAt(own.host) ?? own;
  const mapped = mapAddress(reachedAt, map, 'reachable', 'announced');
  const reached = mapped ?? { ...own, host: reachedIp };
  const confirmed = linkedAt(reached.host) ?? linkedAt(own.host) ?? linked[0]?.address;
  if (confirmed || own.host === '') return confirmed ?? reached;
  // To a peer on another machine, our loopback address would mean some server of its own.
  const isTunnelled = !mapped && isLoopback(reachedIp) && !isLoopback(own.host);
  return isTunnelled || view.lines.length === 1 ? own : reached;
}

function isBetterHearsay(line: NodeLine, than: NodeLine): boolean {
  if (line.configEpoch !== than.configEpoch) return line.configEpoch > than.configEpoch;
  return than.address.host === '' && line.address.host !== '';
}

function nodeFrom(line: NodeLine, heard: readonly NodeLine[]): ClusterNode {
  const { id, address, busPort, hostname, role, primaryId, configEpoch } = line;
  const { slots, migrating, importing } = line;
  const failed = heard.some((other) => other.flags.includes('fail'));
  return {
    id,
    address,
    busPort,
    hostname,
    role,
    primaryId,
    configEpoch,
    slots,
    migrating,
    importing,
    failed,
  };
}

function withZone(node: ClusterNode, rules: readonly ZoneRule[]): ClusterNode {
  const { address, hostname, report } = node;
  const names = [address, { ...address, host: hostname }, report?.reachedAt];
  const rule =
    rules.find(({ host, port }) => names.some((n) => n?.host === host && n.port === port)) ??
    rules.find(({ host, port }) => port === undefined && names.some((n) => n?.host === host));
  return { ...node, zone: rule?.zone ?? report?.info.zone };
}
