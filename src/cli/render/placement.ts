import { sum, sumOf } from '../../collections/totals.js';
import { count, formatBytes, formatNumber } from '../../text/wording.js';
import { placementOf, type PlacedNode } from '../../planning/placement/layout.js';
import { movesOf, type Plan } from '../../planning/plan.js';
import { simulate } from '../../planning/simulate.js';
import { keyMemory } from '../../topology/memory.js';
import { slotTotal } from '../../topology/slots.js';
import type { Topology } from '../../topology/topology.js';
import { colors, wrap } from '../output.js';
import { renderTable } from './table.js';

/** The cluster before and after a plan, and the data that travels between the two. */
export function renderPlacement(plan: Plan, before: Topology): string {
  const tables = [table('Before:', before), table('After:', simulate(before, plan.steps))];
  return [...tables.flat(), wrap(`Data to move: ${dataToMove(plan, before)}.`, 2)].join('\n');
}

function table(title: string, topology: Topology): string[] {
  const name = ({ address, zone }: PlacedNode): string => (zone ? `${address} (${zone})` : address);
  const rows = placementOf(topology).flatMap(({ slotCount, primary, replicas }) => {
    const [first = '', ...rest] = replicas.map(name);
    return [[formatNumber(slotCount), name(primary), first], ...rest.map((next) => ['', '', next])];
  });
  if (rows.length === 0) return [`${colors.bold(title)} no cluster`];
  const columns = [
    { title: 'SLOTS', align: 'right' } as const,
    { title: 'PRIMARY' },
    { title: 'REPLICAS' },
  ];
  return [colors.bold(title), renderTable(columns, rows).replace(/^/gm, '  ')];
}

function dataToMove(plan: Plan, before: Topology): string {
  const moves = movesOf(plan);

  const keys = sumOf(moves, ({ estimate }) => estimate?.keys ?? 0);
  const bytes = sumOf(moves, ({ estimate }) => estimate?.bytes ?? 0);
  const emptied = new Set(plan.steps.flatMap((step) => (step.kind === 'reset' ? [step.node] : [])));
  const syncs = plan.steps
    .flatMap((step) => (step.kind === 'replicate' ? step.replicas : []))
    .filter(({ node, primary }) => before.byId.get(node)?.primaryId !== primary)
    .map(({ primary }) => (emptied.has(primary) ? undefined : before.byId.get(primary)?.report))
    .map((report) => (report ? keyMemory(report.info) : 0));
  const parts = [
    ...(moves.length > 0
      ? [`${count(slotTotal(moves), 'slot')} with ${count(keys, 'key')}, ~${formatBytes(bytes)}`]
      : []),
    ...(syncs.length > 0
      ? [`${count(syncs.length, 'full sync')}, ~${formatBytes(sum(syncs))}`]
      : []),
  ];
  return parts.join('; ') || 'none';
}
