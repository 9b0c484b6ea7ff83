import type { SlotSet } from '../../topology/slots.js';
import type { Draft } from '../draft.js';

/** This node has no MIGRATING or IMPORTING mark on these slots. */
export interface CloseSlots {
  readonly kind: 'close-slots';
  readonly node: string;
  readonly slots: SlotSet;
}

export type Repair = CloseSlots;

export function nodesOfRepair(repair: Repair): readonly string[] {
  return [repair.node];
}

export function describeRepair(repair: Repair, name: (id: string) => string): string {
  return `Close slots ${repair.slots.brief()} on ${name(repair.node)}`;
}

export function simulateRepair(repair: Repair, draft: Draft): void {
  draft.closeSlots(repair.node, repair.slots);
}
