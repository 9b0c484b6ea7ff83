import { count, formatBytes, formatDuration, formatNumber } from '../../text/wording.js';
import type { BackupResult } from '../../transfer/backup.js';
import { SlotSet } from '../../topology/slots.js';
import { wrap } from '../output.js';
import { renderTable } from './table.js';

export function renderBackup({ folder, keys, bytes, durationMs, shards }: BackupResult): string {
  const table = renderTable(
    [
      { title: 'TAKEN FROM' },
      { title: 'SLOTS' },
      { title: 'KEYS', align: 'right' },
      { title: 'SIZE', align: 'right' },
    ],
    shards.map((shard) => [
      shard.takenFrom,
      SlotSet.fromRanges(shard.slots).brief(2),
      formatNumber(shard.keys),
      formatBytes(shard.bytes),
    ]),
  );
  const saved = `${count(keys, 'key')} (${formatBytes(bytes)}) in ${formatDuration(durationMs)}`;
  return `${table}\n\n${wrap(`Saved ${saved} to ${folder}`)}`;
}
