import { slotsPhrase } from '../../diagnosis/phrases.js';
import { count, listOf } from '../../text/wording.js';
import type { SlotSet } from '../../topology/slots.js';
import { nameOf } from '../../topology/topology.js';
import { unsoundPlan, type SimulatedCluster } from '../simulated-cluster.js';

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

/** This primary, which is about to join, claims none of these slots. It keeps its keys. */
export interface DropClaims {
  readonly kind: 'drop-claims';
  readonly node: string;
  readonly slots: SlotSet;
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

/** Every reachable member, each of these nodes too, has them at these addresses and hears them. */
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
  CloseSlots | ReleaseSlots | DropClaims | OwnSlots | RaiseEpoch | Meet | CancelJobs | ReturnKeys;

export function nodesOfRepair(repair: Repair): readonly string[] {
  return repair.kind === 'meet' ? repair.nodes.map(({ node }) => node) : [repair.node];
}

export function describeRepair(repair: Repair, name: (id: string) => string): string {
  if (repair.kind === 'meet') {
    const addresses = listOf(
      repair.nodes.map(({ address }) => address),
      6,
    );
    return `Make every member meet ${count(repair.nodes.length, 'node')} at ${addresses}`;
  }
  const node = name(repair.node);
  if (repair.kind === 'raise-epoch') return `Raise the epoch of ${node}`;
  const slots = slotsPhrase(repair.slots);
  switch (repair.kind) {
    case 'close-slots':
      return `Clear the migrating and importing marks on ${slots} in the shard of ${node}`;
    case 'release-slots':
      return `Make ${node} give up ${slots} to ${name(repair.owner)}`;
    case 'drop-claims':
      return `Make ${node} drop its claim to ${slots}, so that it keeps its keys when it joins`;
    case 'own-slots':
      return `Tell every node that ${node} owns ${slots}`;
    case 'cancel-jobs':
      return `Cancel the atomic migration of ${slots} on ${node}`;
    case 'return-keys':
      return `Send the keys that ${node} holds in ${slots} to their owners`;
  }
}

export function simulateRepair(repair: Repair, cluster: SimulatedCluster): void {
  for (const id of nodesOfRepair(repair)) cluster.node(id);
  switch (repair.kind) {
    case 'close-slots':
      for (const { id, primaryId } of cluster.nodes) {
        if (id === repair.node || primaryId === repair.node) cluster.closeSlots(id, repair.slots);
      }
      return;
    case 'release-slots': {
      const yielded = repair.slots.intersect(cluster.node(repair.owner).slots);
      cluster.update(repair.node, { slots: cluster.node(repair.node).slots.minus(yielded) });
      return;
    }
    case 'drop-claims':
      cluster.update(repair.node, { slots: cluster.node(repair.node).slots.minus(repair.slots) });
      return;
    case 'own-slots':
      own(repair, cluster);
      return;
    default:
      return;
  }
}

function own({ node: id, slots }: OwnSlots, cluster: SimulatedCluster): void {
  const node = cluster.node(id);
  if (node.role !== 'primary') throw unsoundPlan(`${nameOf(node)} is not a primary`);
  for (const other of cluster.nodes) {
    const claimed = other.slots.intersect(slots);
    if (other === node || claimed.isEmpty) continue;
    if (other.report)
      throw unsoundPlan(`${nameOf(other)} would lose its keys in ${claimed.brief()}`);
    cluster.update(other.id, { slots: other.slots.minus(slots) });
  }
  // Taking a slot ends its import.
  const gained = slots.minus(node.slots);
  const importing = new Map([...node.importing].filter(([slot]) => !gained.has(slot)));
  cluster.update(id, { slots: node.slots.plus(slots), importing });
}
