import { addTo } from '../../collections/totals.js';
import { readInfo } from '../../cluster/reads.js';
import { allEnded } from '../../connection/wait.js';
import { refusal } from '../../errors/rct-error.js';
import { run } from '../../errors/remedy.js';
import { count } from '../../text/wording.js';
import { dialectOf } from '../../migration/atomic/dialects.js';
import { riskOfDrops, unfitToImport } from '../../migration/atomic/rejections.js';
import { chooseEngine } from '../../migration/choose-engine.js';
import { CALL_OFF } from '../../migration/ends-watch.js';
import type { Ends } from '../../migration/ends.js';
import { requireDelivery, requireKeyByKey } from '../../migration/key-by-key/checks.js';
import { requireMovableKeys } from '../../migration/key-by-key/key-limit.js';
import { findStrandedKeys, slotsAtRisk } from '../../migration/find-stranded.js';
import {
  describeLifts,
  endangeredReplicas,
  migrateRefusals,
  unfitToSend,
} from '../../migration/sick-source.js';
import { SlotSizes, type Depth, type SizedKey } from '../../migration/slot-sizes.js';
import { requireFit, unfitToReceive } from '../../topology/fitness/index.js';
import { keyMemory, tightestMember, withMargin } from '../../topology/memory.js';
import { activeJobs } from '../../topology/active-jobs.js';
import type { Move } from '../../topology/move.js';
import { openSlotsOf } from '../../topology/ownership.js';
import { SlotSet, slotsOf, slotTotal } from '../../topology/slots.js';
import {
  entryAddress,
  nameOf,
  nodeById,
  reachableNodes,
  replicasOf,
  type ReachableNode,
  type Topology,
} from '../../topology/topology.js';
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
      await requireNoStrandedIn(id, slotsAtRisk(nodeById(context.observed, id), leaving), context);
    }
  }
  const total = slotTotal(moves);
  let done = 0;
  const onSlots = (amount: number): void =>
    context.emit({ type: 'progress', done: (done += amount), total, unit: 'slot' });
  context.emit({ type: 'task', title: `Inspect ${count(total, 'slot')}` });
  const checked = await allEnded(moves.map((move) => preflightMove(move, context, onSlots)));

  const incoming = new Map<string, number>();
  for (const { to, estimate } of checked) addTo(incoming, to, estimate?.bytes ?? 0);
  for (const [id, bytes] of incoming) {
    const target = requireReachable(context.topology, id);
    requireFit(unfitToReceive(context.topology, { target, bytes }));
  }
  return checked;
}

/** Refuses a source that would refuse MIGRATE, unless rct can lift the cause. */
export async function requireFitToSend(
  source: ReachableNode,
  { cluster, topology, warn }: Pick<PreflightContext, 'cluster' | 'topology' | 'warn'>,
): Promise<void> {
  requireFit(
    await unfitToSend(cluster, topology, source),
    'Keys cannot leave a node that refuses MIGRATE, which is a write.',
    `If ${nameOf(source)} has a healthy replica, you can also fail over to that first.`,
  );
  for (const warning of describeLifts(source)) warn(warning);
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
  if (engine === 'migrate') {
    await requireKeyByKey(cluster, ends);
    await requireFitToSend(ends.source, context);
  } else await checkAtomic(ends, context);
  await requireNoStrandedIn(move.to, awaitedSlots(move, observed), context);

  // The keys are where they are now, which may not be where the steps before this leave them.
  const slotSizes = SlotSizes.of(cluster);
  const slots = move.slots.minus(ends.target.slots);
  const depth: Depth = engine === 'migrate' || mayNotFit(ends) ? 'every-key' : 'sample';
  let mostBytes = 0;
  for (const owner of reachableNodes(observed)) {
    const held = slots.intersect(owner.slots);
    if (held.isEmpty) continue;
    await slotSizes.measure(owner, held, depth, { signal, onSlots }, replicasOf(observed, owner));
    mostBytes += keyMemory(owner.report.info);
  }
  const { keys, bytes } = slotSizes.totalOf(slots);
  // One large key in a sample would otherwise stand for all its neighbours.
  const estimate = { keys, bytes: depth === 'sample' ? Math.min(bytes, mostBytes) : bytes };
  const wayBack = openSlotsOf(ends.target).overlaps(slots) ? CALL_OFF : '';
  requireFit(unfitToReceive(topology, { ...ends, bytes: estimate.bytes }), undefined, wayBack);
  if (engine === 'migrate') await requireKeysCanGo(ends, slots, context);
  return { ...move, engine, estimate };
}

async function checkAtomic(ends: Ends, { cluster, moving, warn }: PreflightContext): Promise<void> {
  requireFit(endangeredReplicas(ends.topology, ends.source));
  requireFit(unfitToImport(ends.target), undefined, 'Or use --engine migrate.');
  // Looking for such streams would take a pass over all keys.
  const { fields } = await readInfo(cluster.connection(ends.source.id), 'commandstats');
  if (fields.has('cmdstat_xreadgroup') || fields.has('cmdstat_xclaim')) {
    warn(
      'This cluster has streams with consumer groups. An atomic move can drop pending entries whose messages were trimmed or deleted. To keep them, use --engine migrate.',
    );
  }
  if (moving.engine !== 'atomic' || !dialectOf(ends).dropsRejected) return;
  const risk = riskOfDrops(ends) ?? 'an atomic import drops the keys that its target rejects';
  warn(
    `--engine atomic has a risk here: ${risk}. rct cancels the job if the target begins to reject writes, but that can come too late. --engine migrate keeps a key that is rejected.`,
  );
}

async function requireKeysCanGo(
  ends: Ends,
  slots: SlotSet,
  context: PreflightContext,
): Promise<void> {
  const { cluster, observed } = context;
  const slotSizes = SlotSizes.of(cluster);
  const largestIn = (some: SlotSet): SizedKey[] =>
    [...some].flatMap((slot) => slotSizes.sizeOf(slot).largest ?? []);
  requireMovableKeys(ends, largestIn(slots));
  const source = requireReachable(observed, ends.source.id);
  const target = nodeById(observed, ends.target.id);
  const closed = slots
    .intersect(source.slots)
    .minus(openSlotsOf(source))
    .minus(openSlotsOf(target));
  const [smallest] = largestIn(closed).sort((a, b) => a.bytes - b.bytes);
  // The trial is a MIGRATE, and preflight lifts no setting.
  if (smallest && migrateRefusals(source).length === 0)
    await requireDelivery(cluster, ends, smallest);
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

async function requireNoStrandedIn(
  id: string,
  slots: SlotSet,
  { cluster, observed }: PreflightContext,
): Promise<void> {
  const found = await findStrandedKeys(cluster, requireReachable(observed, id), slots);
  if (!found || found.trimming) return;
  throw refusal(
    'stranded-keys',
    `${found.description}.`,
    run('Return them to their owner first', 'fix', entryAddress(observed)),
  );
}
