import { chunksOf } from '../collections/groups.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ConnectionError, ReplyError } from '../connection/node-errors.js';
import { throwAsRefusal } from '../errors/rct-error.js';
import { describeDisagreement, disagreements } from '../topology/agreement.js';
import { keyInSlots } from '../topology/key-in-slot.js';
import { uncoveredSlots } from '../topology/ownership.js';
import { SlotPiles } from '../topology/slot-piles.js';
import { nameSlots, SlotSet, slotsOf } from '../topology/slots.js';
import { nameOf, ownersOf, type ClusterNode, type Topology } from '../topology/topology.js';
import type { Session } from '../cluster/session.js';
import { problem, type Problem } from './problem.js';

// A server answers a whole burst before it serves anyone else.
const SLOTS_A_BURST = 1024;

/** Asks the owner of each slot about a key in it, and checks that every node has the same map. */
export async function proveServing(session: Session, topology: Topology): Promise<Problem[]> {
  const owners = ownersOf(topology);
  const problems = (await Promise.all(owners.map((node) => askOwner(session, node)))).flat();
  const uncovered = uncoveredSlots(topology);
  if (!uncovered.isEmpty) {
    problems.push(
      problem('slots-not-served', `No primary owns ${nameSlots(uncovered)}.`, uncovered),
    );
  }
  const differing = disagreements(topology).filter(({ slots }) => !slots.isEmpty);
  if (differing[0]) {
    const message = `The nodes have different slot maps: ${describeDisagreement(differing[0])}.`;
    problems.push(problem('views-disagree', message, slotsOf(differing)));
  }
  return problems;
}

/** A key for probes to ask about. rct never writes it. */
export function probeKey(slot: number): string {
  return keyInSlots('rct:probe:', [slot]);
}

async function askOwner({ cluster }: Session, node: ClusterNode): Promise<Problem[]> {
  const refused = node.absence
    ? new Map([[node.absence.detail, node.slots]])
    : await askAbout(cluster.connection(node.id), node.slots);
  return [...refused].map(([cause, slots]) =>
    problem(
      'slots-not-served',
      `${nameOf(node)} does not serve ${nameSlots(slots)}: it ${cause}.`,
      slots,
    ),
  );
}

/** The slots that a node does not serve, by a clause that says what it does instead. */
export async function askAbout(
  connection: NodeConnection,
  slots: SlotSet,
): Promise<Map<string, SlotSet>> {
  const refused = new SlotPiles<string>();

  try {
    for (const burst of chunksOf([...slots], SLOTS_A_BURST)) {
      const replies = await connection.pipeline(burst.map((slot) => ['EXISTS', probeKey(slot)]));
      for (const [index, slot] of burst.entries()) {
        const reply = replies[index];
        if (!(reply instanceof ReplyError)) continue;
        if (reply.unavailable) throwAsRefusal(reply);
        refused.add(describeRefusal(reply), slot);
      }
    }
  } catch (error) {
    if (error instanceof ConnectionError) return new Map([[error.detail, slots]]);
    throw error;
  }
  return new Map(refused.entries());
}

function describeRefusal({ prefix, reply }: ReplyError): string {
  if (prefix !== 'MOVED' && prefix !== 'ASK') return `answers ${reply}`;
  return `redirects to ${reply.split(' ')[2] ?? 'another node'} with ${prefix}`;
}
