import { replicasOf, type Topology } from '../topology/topology.js';
import { movesOf, type Plan, type ReplicateStep } from './plan.js';

/**
 * A replaced primary follows whoever takes its last slot. In the middle of a move that can be the
 * move's other end, and its heir is then short of a replica. This gives such nodes back.
 */
export function planReunion(
  plan: Pick<Plan, 'steps'>,
  before: Topology,
  after: Topology,
): ReplicateStep {
  const ends = new Set(movesOf(plan).flatMap(({ from, to }) => [from, to]));
  const placed = plan.steps.flatMap((step) => (step.kind === 'replicate' ? step.replicas : []));
  const replicas = before.shards.flatMap(({ primary, replicas: former }) => {
    const node = after.byId.get(primary.id);
    const heir = former
      .flatMap(({ id }) => after.byId.get(id) ?? [])
      .find(({ slots }) => !slots.isEmpty);
    if (!ends.has(primary.id) || !heir || !node?.report || !node.slots.isEmpty) return [];
    if (node.primaryId === heir.id || placed.some((pair) => pair.node === node.id)) return [];
    // The servers may have made up for it with another replica.
    const isShort = replicasOf(after, heir).length < former.length;
    return isShort ? [{ node: node.id, primary: heir.id }] : [];
  });
  return { kind: 'replicate', replicas };
}
