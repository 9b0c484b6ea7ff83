import type { Element } from 'hast';
import { h } from 'hastscript';
import { count, formatBytes } from '../text/wording.js';
import { ownersOf } from '../topology/topology.js';
import { barsFor } from './charts.js';
import type { Content } from './content.js';
import { cell, name, section, status, table } from './elements.js';
import type { ShardLabels } from './shard-labels.js';

export function largestKeysSection(content: Content, labels: ShardLabels): Element {
  const { largestKeys, topology } = content;
  const owners = ownersOf(topology);
  const bar = barsFor(
    largestKeys.map(({ memoryBytes }) => memoryBytes),
    formatBytes,
  );
  const rows = largestKeys.map((key) => {
    const owner = owners.find(({ slots }) => slots.has(key.slot));
    return h('tr', { className: owner && labels.colourOf(owner) }, [
      h('th', { scope: 'row' }, h('code', name(key.name)), [
        key.database === 0 ? undefined : h('small', ` in database ${key.database}`),
      ]),
      cell('Type', name(key.type)),
      cell('Shard', owner && labels.badge(owner)),
      cell('Slot', key.slot),
      cell('Memory', bar(key.memoryBytes)),
    ]);
  });
  const columns = ['Key', 'Type', 'Shard', 'Slot', 'Memory'];
  return section(
    'keys',
    'Largest keys',
    coverage(content),
    rows.length > 0 ? table('keys', columns, [h('tbody', rows)]) : undefined,
  );
}

function coverage({ sample }: Content): Element | string {
  if (!sample) return 'This report was made without the names of keys.';
  const { measuredKeys, complete } = sample;
  if (complete) {
    return measuredKeys === 0
      ? 'No keys were found.'
      : `Every key was measured (${count(measuredKeys, 'key')}).`;
  }
  if (measuredKeys === 0) return status('info', 'No key could be measured.');
  return status(
    'info',
    `This list is partial. It comes from a sample of ${count(measuredKeys, 'key')}, so a larger key may be missing.`,
  );
}
