import { count, formatBytes, listOf, quoteInput } from '../text/wording.js';
import type { Move } from '../topology/move.js';
import { slotTotal } from '../topology/slots.js';
import { shortId } from '../topology/topology.js';
import { nodesOfStep, type Plan, type Step } from './plan.js';
import { describeRepair } from './repair/repair.js';

export type Namer = (id: string) => string;

export function namerOf(plan: Plan): Namer {
  const names = new Map(plan.nodes.map(({ id, address }) => [id, address]));
  return (id) => names.get(id) ?? shortId(id);
}

/** A step as a short order, and a line for each of its parts. */
export function describeStep(step: Step, name: Namer): { title: string; details: string[] } {
  const titled = (title: string, details: string[] = []): ReturnType<typeof describeStep> => ({
    title,
    details,
  });
  switch (step.kind) {
    case 'join':
      return titled(`Join ${nodeList(step.nodes, name)}`);
    case 'assign-slots':
      return titled(
        `Assign ${count(slotTotal(step.assignments), 'slot')}`,
        step.assignments.map(({ node, slots }) => `${slots.brief()} to ${name(node)}`),
      );
    case 'replicate':
      return titled(
        `Attach ${count(step.replicas.length, 'replica')}`,
        step.replicas.map(({ node, primary }) => `${name(node)} replicates ${name(primary)}`),
      );
    case 'copy-functions':
      return titled(`Copy the cluster's functions to ${nodeList(step.nodes, name)}`);
    case 'copy-users':
      return titled(
        `Copy the cluster's ACL users to ${nodeList(nodesOfStep(step), name)}`,
        step.copies.map(({ node, users }) => `${name(node)}: ${listOf(users.map(quoteInput), 10)}`),
      );
    case 'move-slots':
      return titled(
        `Move ${count(slotTotal(step.moves), 'slot')}`,
        step.moves.flatMap((move) => describeMove(move, name)),
      );
    case 'failover':
      return titled(
        `Promote ${name(step.node)}${step.mode === 'coordinated' ? '' : ` by ${step.mode}`}`,
      );
    case 'remove':
      return titled(`Remove ${name(step.node)}${step.shutdown ? ' and shut it down' : ''}`);
    case 'reset':
      return titled(`Empty the replica ${name(step.node)}, to make it a primary`);
    case 'repair':
      return titled(describeRepair(step.repair, name));
  }
}

function describeMove({ from, to, slots, estimate }: Move, name: Namer): string[] {
  const data = estimate ? `, ${count(estimate.keys, 'key')}, ~${formatBytes(estimate.bytes)}` : '';
  return [
    `${name(from)} -> ${name(to)}: ${slots.brief()}`,
    `  ${count(slots.size, 'slot')}${data}`,
  ];
}

function nodeList(ids: readonly string[], name: Namer): string {
  return ids.length > 2 ? count(ids.length, 'node') : listOf(ids.map(name));
}
