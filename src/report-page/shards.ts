import type { Element } from 'hast';
import { h, s } from 'hastscript';
import type { FindingCode } from '../diagnosis/finding.js';
import { formatBytes, formatNumber } from '../text/wording.js';
import { replicationLag } from '../topology/replication.js';
import {
  isInSync,
  nameOf,
  reachableNodes,
  shortId,
  type ClusterNode,
  type Shard,
  type Topology,
} from '../topology/topology.js';
import {
  barsFor,
  columnChart,
  isScattered,
  rangesPath,
  slotChart,
  stackedPaths,
  type Column,
} from './charts.js';
import type { Content } from './content.js';
import { cell, name, section, status, table } from './elements.js';
import type { ShardLabels } from './shard-labels.js';

// A few bytes of lag must not fill the bar just because no replica has more.
const LEAST_FULL_LAG = 1024 * 1024;
const MOST_SHARDS_WITHOUT_CHARTS = 8;

/** A row for each node, by shard. */
export function shardsSection({ topology, findings }: Content, labels: ShardLabels): Element {
  const infos = reachableNodes(topology).map(({ report }) => report.info);
  const lags = topology.nodes.map((node) => replicationLag(topology, node) ?? 0);
  const keysBar = barsFor(
    infos.map(({ keys }) => keys),
    formatNumber,
  );
  const memoryBar = barsFor(
    infos.map(({ usedMemory }) => usedMemory),
    formatBytes,
  );
  const lagBar = barsFor([...lags, LEAST_FULL_LAG], formatBytes);

  const isIn = (code: FindingCode, node: ClusterNode): boolean =>
    findings.some((found) => found.code === code && found.nodes.includes(nameOf(node)));

  function lagOf(node: ClusterNode): Element | undefined {
    if (node.role === 'primary') return undefined;
    if (!isInSync(node)) return status('error', 'not in sync');
    const lag = replicationLag(topology, node);
    if (lag === undefined) return h('small', 'unknown');
    return isIn('replication-lag', node) ? status('warning', formatBytes(lag)) : lagBar(lag);
  }

  function measures(node: ClusterNode): Element[] {
    if (!node.report) {
      return [
        h(
          'td.absent',
          { colSpan: 3 },
          status('error', `The node ${node.absence?.detail ?? 'did not answer'}.`),
        ),
      ];
    }
    const { keys, usedMemory, maxMemory } = node.report.info;
    const limit = `${Math.round((100 * usedMemory) / maxMemory)}% of ${formatBytes(maxMemory)}`;
    const note = isIn('memory-pressure', node) ? status('warning', limit) : limit;
    return [
      cell('Keys', keysBar(keys)),
      cell('Memory', memoryBar(usedMemory), maxMemory > 0 ? h('small.limit', note) : undefined),
      cell('Lag', lagOf(node)),
    ];
  }

  const row = (node: ClusterNode): Element =>
    h('tr', { className: [node.role, labels.colourOf(node)] }, [
      h('th', { scope: 'row' }, h('div.node', labels.badge(node), identity(node))),
      cell('Slots', node.role === 'primary' ? slotsCell(node) : undefined),
      ...measures(node),
    ]);
  const bodies = labels.shards.map(({ primary, replicas }, index) =>
    h('tbody', { id: `shard-${index + 1}` }, [primary, ...replicas].map(row)),
  );
  const others = topology.nodes.filter((node) => labels.numberOf(node) === undefined);
  if (others.length > 0) {
    const title = h('tr', h('td.group', { colSpan: 5 }, 'In no shard'));
    bodies.push(h('tbody', title, others.map(row)));
  }
  return section(
    'shards',
    'Shards',
    'Memory is all that a server uses. Lag is how many bytes of writes a replica has yet to apply.',
    labels.shards.length > MOST_SHARDS_WITHOUT_CHARTS ? overview(topology, labels) : undefined,
    table('shards', ['Node', 'Slots', 'Keys', 'Memory', 'Lag'], bodies),
  );
}

function overview(topology: Topology, labels: ShardLabels): Element {
  const columns = (valueOf: (shard: Shard) => number | undefined): Column[] =>
    labels.shards.map((shard, index) => ({
      label: String(index + 1),
      href: `#shard-${index + 1}`,
      value: valueOf(shard),
    }));
  const worstLag = ({ replicas }: Shard): number | undefined => {
    const lags = replicas.map((replica) => replicationLag(topology, replica));
    return lags.every((lag) => lag !== undefined) ? Math.max(0, ...lags) : undefined;
  };
  return h('div.card.overview', [
    columnChart(
      'Keys',
      columns(({ primary }) => primary.report?.info.keys),
      formatNumber,
    ),
    columnChart(
      'Memory',
      columns(({ primary }) => primary.report?.info.usedMemory),
      formatBytes,
    ),
    columnChart('Lag', columns(worstLag), formatBytes, LEAST_FULL_LAG),
  ]);
}

function identity(node: ClusterNode): Element {
  const zone =
    node.zone === undefined ? [] : [' · ', h('span.zone', { title: node.zone }, name(node.zone))];
  return h('span', name(nameOf(node)), ' ', [
    h('small', { title: node.id }, `${node.role} · ${shortId(node.id)}`, zone),
  ]);
}

function slotsCell({ slots }: ClusterNode): Element {
  const ranges = slots.isEmpty ? 'No slots' : slots.brief();
  return h('span.measure', { title: ranges }, [
    h('span.figure', formatNumber(slots.size)),
    slotChart(ranges, [
      s('path', { d: isScattered([slots]) ? stackedPaths()(slots) : rangesPath(slots) }),
    ]),
  ]);
}
