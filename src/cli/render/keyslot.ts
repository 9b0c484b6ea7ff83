import type { KeyPlace } from '../../routing/keyslot.js';
import { bytesToJson, renderKey, type JsonBytes } from './key-name.js';
import { renderTable } from './table.js';

export interface KeyslotRow {
  readonly key: JsonBytes;
  /** By the policy, if there is one. */
  readonly slot: number;
  readonly rule?: number;
  readonly pattern?: string;
  readonly tag?: JsonBytes;
  readonly standardSlot?: number;
  readonly owner?: string | null;
}

export function keyslotRow({ key, slot, match, owner }: KeyPlace): KeyslotRow {
  const byPolicy = match && { ...match, tag: bytesToJson(match.tag), standardSlot: slot };
  return { key: bytesToJson(key), slot, ...byPolicy, owner };
}

export function renderKeyslots(places: readonly KeyPlace[]): string {
  return renderTable(
    [
      { title: 'KEY' },
      { title: 'RULE', align: 'right' },
      { title: 'TAG' },
      { title: 'SLOT', align: 'right' },
      { title: 'STANDARD', align: 'right' },
      { title: 'OWNER' },
    ],
    places.map(({ key, slot, match, owner = '' }) => [
      renderKey(key),
      ...(match
        ? [`${match.rule}`, renderKey(match.tag), `${match.slot}`, `${slot}`]
        : ['', '', `${slot}`, '']),
      owner ?? 'none',
    ]),
  );
}
