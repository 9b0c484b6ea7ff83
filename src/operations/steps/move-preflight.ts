import { addTo } from '../../collections/totals.js';
import { allEnded } from '../../connection/wait.js';
import { refusal } from '../../errors/rct-error.js';
import { count } from '../../errors/wording.js';
import { chooseEngine } from '../../migration/choose-engine.js';
import type { Ends } from '../../migration/ends.js';
import { requireDelivery, requireKeyByKey } from '../../migration/key-by-key/checks.js';
import { requireMovableKeys } from '../../migration/key-by-key/key-limit.js';
import { findLeftovers, slotsAtRisk } from '../../migration/leftovers.js';
import { requireRoom } from '../../migration/room.js';
import { SlotSurvey, type Depth, type SizedKey } from '../../migration/slot-survey.js';
import { keyMemory, tightestMember, withMargin } from '../../topology/memory.js';
import { activeJobs } from '../../topology/migration-job.js';
import type { Move } from '../../topology/move.js';
import { openSlotsOf } from '../../topology/ownership.js';
import { SlotSet, slotsOf, slotTotal } from '../../topology/slots.js';
import { suggest } from '../../topology/suggest.js';
import { nodeById, reachableNodes, type Topology } from '../../topology/topology.js';
import { requireHealthFor } from './move-health.js';
import { requireReachable, type PreflightContext } from './step.js';

const ENGINE_NAMES = { migrate: 'key by key (MIGRATE)', atomic: 'by atomic migration' };

/** Checks the moves of one step, and gives them with their engines and the data that they carry. */
export async function preflightMoves(
  moves: readonly Move[],
  context: PreflightContext,
): Promise<Move[]> {
  requireHealthFor(moves, context);
  // After an earlier step, which may return such keys, the mover looks for itself.
  if (context.topology === context.observed) {
    const leaving = slotsOf(moves);
    for (const id of new Set(moves.map(({ from }) => from))) {
      await requireNoLeftovers(id, slotsAtRisk(nodeById(context.observed, id), leaving), context);
    }
  }
  const total = slotTotal(moves);
  let done = 0;
  const onSlots = (amount: number): void =>
    context.emit({ type: 'progress', done: (done += amount), total, unit: 'slot' });
  context.emit({ type: 'task', title: `Inspect ${count(total, 'slot')}` });
  const checked = await allEnded(moves.map((move) => preflightMove(move, context, onSlots)));

  const incoming = new Map<string, number>();
  for (const { to, estimate } of checked) {
    addTo(incoming, to, estimate?.bytes ?? 0);
  }
  requireRoom(context.topology, incoming);
  return checked;
}

async function preflightMove(
  move: Move,
  context: PreflightContext,
  onSlots: (amount: number) => void,
): Promise<Move> {
  const { cluster, observed, topology, moving, signal } = context;
  const ends = {
    topology,
    source: requireReachable(topology, move.from),
    target: requireReachable(topology, move.to),
  };
  const { engine, reason } = await chooseEngine(cluster, ends, move.slots, moving);
  context.note(`Slots move ${ENGINE_NAMES[engine]}, because ${reason}.`);
  if (engine === 'migrate') await requireKeyByKey(cluster, ends);
  await requireNoLeftovers(move.to, awaitedSlots(move, observed), context);

  // The keys are where they are now, which may not be where the steps before this leave them.
  const survey = SlotSurvey.of(cluster);
  const slots = move.slots.minus(ends.target.slots);
  const depth: Depth = engine === 'migrate' || mayNotFit(ends) ? 'every-key' : 'sample';
  let mostBytes = 0;
  for (const owner of reachableNodes(observed)) {
    const held = slots.intersect(owner.slots);
    if (held.isEmpty) continue;
    await survey.measure(owner, held, depth, { signal, onSlots });
    mostBytes += keyMemory(owner.report.info);
  }
  const { keys, bytes } = survey.totalOf(slots);
  if (engine === 'migrate') await requireKeysCanGo(ends, slots, context);
  // One large key in a sample would otherwise stand for all its neighbours.
  const estimate = { keys, bytes: depth === 'sample' ? Math.min(bytes, mostBytes) : bytes };
  return { ...move, engine, estimate };
}

async function requireKeysCanGo(
  ends: Ends,
  slots: SlotSet,
  context: PreflightContext,
): Promise<void> {
  const { cluster, observed } = context;
  const survey = SlotSurvey.of(cluster);
  const largestIn = (some: SlotSet): SizedKey[] =>
    [...some].flatMap((slot) => survey.sizeOf(slot).largest ?? []);
  requireMovableKeys(ends, largestIn(slots));
  const [source, target] = [nodeById(observed, ends.source.id), nodeById(observed, ends.target.id)];
  const closed = slots
    .intersect(source.slots)
    .minus(openSlotsOf(source))
    .minus(openSlotsOf(target));
  const [smallest] = largestIn(closed).sort((a, b) => a.bytes - b.bytes);
  if (smallest) await requireDelivery(cluster, ends, smallest);
}

/** Only where the room is in doubt is it worth measuring every key for an atomic move. */
function mayNotFit({ topology, source, target }: Ends): boolean {
  const free = tightestMember(topology, target)?.freeBytes ?? Infinity;
  return withMargin(keyMemory(source.report.info)) > free;
}

/** The slots that are coming to a target, but for those whose keys are already on their way. */
function awaitedSlots(move: Move, observed: Topology): SlotSet {
  const target = nodeById(observed, move.to);
  if (target.role !== 'primary') return SlotSet.none;
  const expected = SlotSet.union([
    target.slots,
    ...[target, nodeById(observed, move.from)].map(openSlotsOf),
    ...activeJobs(observed).map(({ slots }) => slots),
  ]);
  return move.slots.minus(expected);
}

async function requireNoLeftovers(
  id: string,
  slots: SlotSet,
  { cluster, observed }: PreflightContext,
): Promise<void> {
  const found = await findLeftovers(cluster, requireReachable(observed, id), slots);
  if (!found || found.trimming) return;
  throw refusal(
    'stranded-keys',
    `${found.description}.`,
    `Return them to their owner first: ${suggest(observed, 'fix')}`,
  );
}
