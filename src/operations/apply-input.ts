import type { ClusterSpec } from '../planning/declared/spec.js';
import type { SavedPlan } from '../planning/saved/saved-plan.js';
import type { Address } from '../topology/address.js';
import type { ZoneRule } from '../topology/assemble.js';
import { addressesOf, applySaved } from './apply-saved.js';
import { apply } from './apply.js';
import type { Change } from './change.js';

/** What a cluster file or a saved plan asks for, and where its cluster is. */
export function changeOfInput(input: { spec: ClusterSpec } | { saved: SavedPlan }): {
  change: Change;
  seeds: Address[];
  zones: ZoneRule[];
} {
  if ('saved' in input) {
    return { change: applySaved(input.saved), seeds: addressesOf(input.saved), zones: [] };
  }
  const { nodes } = input.spec;
  return {
    change: apply(input.spec),
    seeds: nodes.map(({ address }) => address),
    zones: nodes.flatMap(({ address, zone }) => (zone ? [{ ...address, zone }] : [])),
  };
}
