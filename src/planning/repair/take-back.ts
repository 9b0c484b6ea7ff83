import { namesOf, slotsPhrase } from '../../diagnosis/phrases.js';
import { refusal } from '../../errors/rct-error.js';
import { count } from '../../text/wording.js';
import { isReachable, nameOf, shortId, type ReachableNode } from '../../topology/topology.js';
import type { TakeBack } from './outsiders.js';
import type { RepairPlanBuilder } from './repair-plan-builder.js';

/**
 * A server that starts with keys and no nodes.conf claims their slots at epoch 0. If it met the
 * cluster so, it would lose to the dead owner's claim and delete them. With no claim it keeps them,
 * also if a replica is elected meanwhile.
 */
export function dropClaims(plan: RepairPlanBuilder, takeBack: TakeBack): void {
  const { id, slots } = stillUnrivalled(plan, takeBack);
  plan.repair({ kind: 'drop-claims', node: id, slots });
}

/** The epoch comes first, so that no memory of the former owner can outrank the new claim. */
export function handBack(plan: RepairPlanBuilder, takeBack: TakeBack): void {
  const node = stillUnrivalled(plan, takeBack);
  const { slots, formerId } = takeBack;
  const replicas = plan.topology.nodes.filter(
    ({ primaryId }) => formerId && primaryId === formerId,
  );
  const away = replicas.filter((replica) => !isReachable(replica));
  const former = formerId === undefined ? '' : `, in place of node ${shortId(formerId)}`;
  plan.note(
    `${nameOf(node)} is taken back with its ${count(node.report.info.keys, 'key')} in ${slotsPhrase(slots)}${former}.`,
  );
  plan.warn(`Writes that ${nameOf(node)} had not saved are missing, as after any restart.`);
  if (away.length > 0) {
    plan.warn(
      `If ${namesOf(away)} may have newer keys, start it before you go on. If it starts later, its data is replaced by a copy of ${nameOf(node)}.`,
    );
  }
  plan.repair({ kind: 'raise-epoch', node: node.id });
  plan.repair({ kind: 'own-slots', node: node.id, slots });
  plan.add({
    kind: 'replicate',
    replicas: replicas.filter(isReachable).map(({ id }) => ({ node: id, primary: node.id })),
  });
}

function stillUnrivalled({ livePrimaries }: RepairPlanBuilder, takeBack: TakeBack): ReachableNode {
  const node = livePrimaries.find(({ id }) => id === takeBack.node);
  const rival = livePrimaries.find((one) => one !== node && one.slots.overlaps(takeBack.slots));
  if (node && !rival) return node;
  throw refusal(
    'stale-plan',
    rival
      ? `${nameOf(rival)} has just taken over ${slotsPhrase(takeBack.slots)}.`
      : `Node ${shortId(takeBack.node)} has stopped answering.`,
    'Run fix again for a new plan.',
  );
}
