import {
  count,
  formatBytes,
  formatDuration,
  formatNumber,
  listOf,
  printable,
} from '../../text/wording.js';
import type { LoadSources } from '../../keyspace/slot-load.js';
import type { Analysis } from '../../analyze/analyze.js';
import { LARGE_SHARD_GB } from '../../analyze/distribution.js';
import type { PolicyAudit } from '../../analyze/policy-groups.js';
import { colors, labelled, wrap } from '../output.js';
import { renderKey } from './key-name.js';
import { renderTable, type Column } from './table.js';

const BAR_WIDTH = 40;
const KEY_WIDTH = 40;

export function renderAnalysis(analysis: Analysis): string {
  const { keys, policy } = analysis;
  const lists = [renderHistogram, renderHotSlots, renderTags, renderLargestKeys];
  return [
    renderShardLoads(analysis),
    ...(keys > 0 ? lists.map((render) => render(analysis)) : []),
    wrap(describeSources(analysis)),
    ...renderOversized(analysis),
    ...(policy ? renderPolicy(policy) : []),
  ]
    .filter((part) => part !== '')
    .join('\n\n');
}

/** A `>` before a title aligns its column to the right. */
function section(title: string, titles: readonly string[], rows: readonly string[][]): string {
  const columns = titles.map((text): Column =>
    text.startsWith('>') ? { title: text.slice(1), align: 'right' } : { title: text },
  );
  return rows.length === 0 ? '' : `${colors.bold(title)}\n${renderTable(columns, rows)}`;
}

function amounts({ keys, memoryBytes }: { keys: number; memoryBytes: number }): string[] {
  return [formatNumber(keys), formatBytes(memoryBytes)];
}

function percent(share: number): string {
  return `${(share * 100).toFixed(share < 0.001 ? 2 : 1)}%`;
}

function renderShardLoads({ keys, memoryBytes, shards }: Analysis): string {
  return section(
    `${count(keys, 'key')} ${keys === 1 ? 'takes' : 'take'} ${formatBytes(memoryBytes)} on ${count(shards.length, 'shard')}`,
    ['PRIMARY', '>SLOTS', '>KEYS', '>MEMORY', '>SHARE', '>SERVER USES'],
    shards.map((shard) => [
      shard.primary,
      formatNumber(shard.slotCount),
      ...amounts(shard),
      percent(shard.memoryBytes / (memoryBytes || 1)),
      formatBytes(shard.usedMemoryBytes),
    ]),
  );
}

function renderHistogram({ histogram }: Analysis): string {
  const most = Math.max(1, ...histogram.map((bar) => bar.memoryBytes));
  return section(
    'Memory by slot range',
    ['SLOTS', '>KEYS', '>MEMORY', ''],
    histogram.map((bar) => [
      bar.slots.join('-'),
      ...amounts(bar),
      '#'.repeat(Math.ceil((bar.memoryBytes / most) * BAR_WIDTH)),
    ]),
  );
}

function renderHotSlots({ hotSlots }: Analysis): string {
  return section(
    'Hottest slots',
    ['>SLOT', 'PRIMARY', '>KEYS', '>MEMORY', '>CPU', '>SHARE'],
    hotSlots.map((hot) => [
      `${hot.slot}`,
      hot.primary,
      ...amounts(hot),
      hot.cpuMicroseconds === null ? '' : formatDuration(hot.cpuMicroseconds / 1000),
      percent(hot.share),
    ]),
  );
}

function renderTags({ hashTags }: Analysis): string {
  return section(
    'Heaviest hash tags',
    ['TAG', '>SLOT', '>KEYS', '>MEMORY'],
    hashTags.map((load) => [renderKey(load.tag, KEY_WIDTH), `${load.slot}`, ...amounts(load)]),
  );
}

function renderLargestKeys({ largestKeys, keys, sampledKeys }: Analysis): string {
  const hasDatabases = largestKeys.some(({ database }) => database !== 0);
  return section(
    sampledKeys < keys ? 'Largest keys in the sample' : 'Largest keys',
    ['KEY', '>DB', 'TYPE', '>SLOT', '>MEMORY'],
    largestKeys.map(({ key, database, type, slot, memoryBytes }) => [
      renderKey(key, KEY_WIDTH),
      hasDatabases ? `${database}` : '',
      printable(type),
      `${slot}`,
      formatBytes(memoryBytes),
    ]),
  );
}

const SOURCE_NAMES = {
  'slot-stats': 'CLUSTER SLOT-STATS',
  count: 'CLUSTER COUNTKEYSINSLOT',
  sampling: 'sampling',
  none: 'nowhere',
};

function describeSources({ shards, keys, sampledKeys }: Analysis): string {
  const from = (measure: keyof LoadSources): string =>
    listOf([...new Set(shards.map(({ sources }) => SOURCE_NAMES[sources[measure]]))]);
  const timed = shards.filter(({ sources }) => sources.cpu !== 'none').length;
  return [
    `Key counts come from ${from('keys')}, and memory from ${from('memory')}.`,
    sampledKeys < keys
      ? `The sample has ${formatNumber(sampledKeys)} of ${count(keys, 'key')}. To measure more, raise --sample.`
      : 'The sample has every key.',
    timed === shards.length
      ? `CPU time comes from ${from('cpu')}.`
      : `CPU time is unknown${timed > 0 ? ' on some shards' : ''}: it needs CLUSTER SLOT-STATS and cluster-slot-stats-enabled.`,
  ].join(' ');
}

function renderOversized({ shards }: Analysis): string[] {
  return shards
    .filter(({ oversized }) => oversized)
    .map(({ primary, usedMemoryBytes }) =>
      labelled(
        'Warning:',
        `${primary} uses ${formatBytes(usedMemoryBytes)}. A shard over ${LARGE_SHARD_GB} GB is slow to fork, sync and move. Add a shard with rct add-node.`,
        colors.yellow,
      ),
    );
}

function renderPolicy(audit: PolicyAudit): string[] {
  const { splitGroupCount, splitKeys, unmatchedKeys, unmatchedExamples } = audit;
  const examples = listOf(unmatchedExamples.map((key) => renderKey(key, KEY_WIDTH)));
  const atLeast = audit.complete ? '' : 'at least ';
  const verdict =
    splitGroupCount > 0
      ? `Standard hashing splits ${atLeast}${count(splitGroupCount, 'group')} with ${count(splitKeys, 'key')} that the policy keeps together. Where one command uses several keys of a group, put their tag in braces in each name.`
      : `Standard hashing splits none of the groups that ${audit.complete ? 'the policy keeps together' : 'were examined'}.`;
  return [
    section(
      'Keys by rule of the policy',
      ['>RULE', '>KEYS', 'PATTERN'],
      audit.rules.map(({ rule, keys, pattern }) => [
        `${rule}`,
        formatNumber(keys),
        printable(pattern),
      ]),
    ),
    section(
      'Groups that standard hashing splits',
      ['TAG', '>KEYS', '>SLOTS', 'SUCH AS'],
      audit.splitGroups.map(({ tag, keys, standardSlots, examples: some }) => [
        renderKey(tag, 14),
        formatNumber(keys),
        formatNumber(standardSlots),
        some
          .slice(0, 2)
          .map((key) => renderKey(key, 18))
          .join(' '),
      ]),
    ),
    wrap(audit.complete ? verdict : `${verdict} There were too many groups to examine them all.`),
    unmatchedKeys > 0
      ? labelled(
          'Error:',
          `no rule matches ${count(unmatchedKeys, 'key')}, such as ${examples}.`,
          colors.red,
        )
      : '',
  ];
}
