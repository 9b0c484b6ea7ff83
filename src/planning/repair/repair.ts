import { slotsPhrase } from '../../diagnosis/phrases.js';
import { count, listOf } from '../../errors/wording.js';
import type { SlotSet } from '../../topology/slots.js';
import { nameOf } from '../../topology/topology.js';
import { unsoundPlan, type Draft } from '../draft.js';

/** Neither this primary nor its replicas have a MIGRATING or IMPORTING mark on these slots. */
export interface CloseSlots {
  readonly kind: 'close-slots';
  readonly node: string;
  readonly slots: SlotSet;
}

/** This primary no longer claims these slots, which `owner` claims too. It keeps its keys. */
export interface ReleaseSlots {
  readonly kind: 'release-slots';
  readonly node: string;
  readonly slots: SlotSet;
  readonly owner: string;
}

/** This primary owns these slots in every view. No other live primary may be claiming them. */
export interface OwnSlots {
  readonly kind: 'own-slots';
  readonly node: string;
  readonly slots: SlotSet;
}

/** This primary's claims outrank all earlier ones, which a node that is away may still remember. */
export interface RaiseEpoch {
  readonly kind: 'raise-epoch';
  readonly node: string;
}

/** Every reachable member has a working link to these nodes, at these addresses. */
export interface Meet {
  readonly kind: 'meet';
  readonly nodes: readonly { readonly node: string; readonly address: string }[];
}

/** This primary runs no atomic migration of these slots. */
export interface CancelJobs {
  readonly kind: 'cancel-jobs';
  readonly node: string;
  readonly slots: SlotSet;
}

/** This primary holds no key in those of these slots that it does not own: the owners have them. */
export interface ReturnKeys {
  readonly kind: 'return-keys';
  readonly node: string;
  readonly slots: SlotSet;
}

export type Repair =
  CloseSlots | ReleaseSlots | OwnSlots | RaiseEpoch | Meet | CancelJobs | ReturnKeys;

export function nodesOfRepair(repair: Repair): readonly string[] {
  return repair.kind === 'meet' ? repair.nodes.map(({ node }) => node) : [repair.node];
}

export function describeRepair(repair: Repair, name: (id: string) => string): string {
  if (repair.kind === 'meet') {
    const addresses = listOf(
      repair.nodes.map(({ address }) => address),
      6,
    );
    return `Have every member meet ${count(repair.nodes.length, 'node')} again, at ${addresses}`;
  }
  const node = name(repair.node);
  if (repair.kind === 'raise-epoch') return `Raise the epoch of ${node}`;
  const slots = slotsPhrase(repair.slots);
  switch (repair.kind) {
    case 'close-slots':
      return `Clear the marks on ${slots} in the shard of ${node}`;
    case 'release-slots':
      return `Have ${node} yield ${slots} to ${name(repair.owner)}`;
    case 'own-slots':
      return `Make ${node} the owner of ${slots} in every view`;
    case 'cancel-jobs':
      return `Cancel the atomic migration of ${slots} on ${node}`;
    case 'return-keys':
      return `Send the keys that ${node} holds in ${slots} to their owners`;
  }
}

export function simulateRepair(repair: Repair, draft: Draft): void {
  for (const id of nodesOfRepair(repair)) draft.node(id);
  switch (repair.kind) {
    case 'close-slots':
      for (const { id, primaryId } of draft.nodes) {
        if (id === repair.node || primaryId === repair.node) draft.closeSlots(id, repair.slots);
      }
      return;
    case 'release-slots': {
      const yielded = repair.slots.intersect(draft.node(repair.owner).slots);
      draft.update(repair.node, { slots: draft.node(repair.node).slots.minus(yielded) });
      return;
    }
    case 'own-slots':
      own(repair, draft);
      return;
    default:
      return;
  }
}

function own({ node: id, slots }: OwnSlots, draft: Draft): void {
  const node = draft.node(id);
  if (node.role !== 'primary') throw unsoundPlan(`${nameOf(node)} is not a primary`);
  for (const other of draft.nodes) {
    const claimed = other.slots.intersect(slots);
    if (other === node || claimed.isEmpty) continue;
    if (other.report)
      throw unsoundPlan(`${nameOf(other)} would lose its keys in ${claimed.brief()}`);
    draft.update(other.id, { slots: other.slots.minus(slots) });
  }
  // Taking a slot ends its import.
  const gained = slots.minus(node.slots);
  const importing = new Map([...node.importing].filter(([slot]) => !gained.has(slot)));
  draft.update(id, { slots: node.slots.plus(slots), importing });
}
