import { formatBytes, formatNumber } from '../../text/wording.js';
import type { NodeSummary, ReplicaSummary, ShardSummary } from '../../topology/summary.js';
import { shortId } from '../../topology/topology.js';
import { colors } from '../output.js';
import { renderTable, type Column } from './table.js';

const COLUMNS: readonly Column[] = [
  { title: 'NODE' },
  { title: 'ID' },
  { title: 'ZONE' },
  { title: 'SLOTS', align: 'right' },
  { title: 'KEYS', align: 'right' },
  { title: 'MEMORY', align: 'right' },
  { title: 'LAG', align: 'right' },
  { title: 'STATE' },
];

/** Each primary, with its replicas indented below it. The `unattached` belong to no shard. */
export function renderShards(
  shards: readonly ShardSummary[],
  unattached: readonly NodeSummary[] = [],
): string {
  const rows = shards.flatMap(({ primary, replicas, slotCount }) => [
    [...cellsOf(primary, '', formatNumber(slotCount)), '', stateOf(primary)],
    ...replicas.map((replica) => [
      ...cellsOf(replica, '  ', ''),
      replica.lagBytes === null ? '' : formatBytes(replica.lagBytes),
      stateOf(replica),
    ]),
  ]);
  for (const node of unattached) {
    rows.push([...cellsOf(node, '', ''), '', stateOf(node) || colors.red('no primary')]);
  }
  return renderTable(COLUMNS, rows);
}

function cellsOf(node: NodeSummary, indent: string, slots: string): string[] {
  return [
    indent + node.address,
    shortId(node.id),
    node.zone ?? '',
    slots,
    node.keys === null ? '' : formatNumber(node.keys),
    node.memoryBytes === null ? '' : formatBytes(node.memoryBytes),
  ];
}

function stateOf(node: NodeSummary | ReplicaSummary): string {
  if (!node.reachable) return colors.red('unreachable');
  return 'inSync' in node && !node.inSync ? colors.yellow('not in sync') : '';
}
