import { groupBy } from '../../collections/groups.js';
import { cheapest } from '../../collections/ranking.js';
import { sumOf } from '../../collections/totals.js';
import { required, usageError } from '../../errors/rct-error.js';
import { run } from '../../errors/remedy.js';
import { count, formatBytes, formatDuration } from '../../text/wording.js';
import type { Move } from '../../topology/move.js';
import { SlotSet } from '../../topology/slots.js';
import { entryAddress, nameOfId, nodeById, type Topology } from '../../topology/topology.js';
import { finishOpenMoves } from '../open-moves.js';
import { planOf, type Plan } from '../plan.js';
import { participants, type RebalanceGoal } from '../rebalance.js';
import { apportion } from '../shares.js';
import { meanLevel, Totals, type Bin, type Item } from './bins.js';
import { GOAL, levelLoad } from './level.js';

export type Measure = 'keys' | 'memory' | 'cpu';

export interface LoadGoal extends RebalanceGoal {
  readonly by: Measure;
  /** By slot. A slot that is left out has none. */
  readonly load: ReadonlyMap<number, number>;
}

const AMOUNTS: Record<Measure, (load: number) => string> = {
  keys: (keys) => count(keys, 'key'),
  memory: formatBytes,
  cpu: (microseconds) => `${formatDuration(microseconds / 1000)} of CPU time`,
};
const MOST_PASSES = 10;

export function planRebalanceByLoad(observed: Topology, goal: LoadGoal): Plan {
  const { first, topology } = finishOpenMoves(observed);
  const weights = participants(topology, goal);
  const bins = [...weights]
    .map(([id, weight]) => ({ id, weight }))
    .filter(({ weight }) => weight > 0);
  if (bins.length === 0) {
    throw usageError(
      'bad-weights',
      'No primary has a weight above 0.',
      'Give at least one primary a weight above 0.',
    );
  }
  const start = [...weights.keys()].flatMap((id) => {
    const bin = bins.find((candidate) => candidate.id === id);
    return [...nodeById(topology, id).slots].map((slot) => ({
      slot,
      load: goal.load.get(slot) ?? 0,
      bin,
      owner: id,
    }));
  });
  const before = start.filter(({ load }) => load > 0);
  const tolerance = goal.thresholdPercent / 100;
  // Planned until a further run would find nothing to do.
  let after = before;
  for (let pass = 0; pass < MOST_PASSES; pass++) {
    const next = after.map((item) => ({ ...item }));
    levelLoad(next, bins, tolerance);
    const isResumed = pass === 0 && first.moves.length > 0;
    if (!isWorthIt(after, next, bins, isResumed ? 0 : tolerance)) break;
    after = next;
  }
  const idle = start.filter(({ load, bin }) => load === 0 && !bin);
  const moves = movesFor([...after, ...dealOut(idle, bins)]);
  return planOf('rebalance', observed, {
    steps: [first, { kind: 'move-slots', moves }],
    ...report(topology, before, after, bins, goal),
  });
}

/** Measures drift, so nothing moves unless some shard's load would change by more than this. */
function isWorthIt(
  now: readonly Item[],
  next: readonly Item[],
  bins: readonly Bin[],
  tolerance: number,
): boolean {
  if (now.some(({ bin }) => !bin)) return true;
  const [was, willBe, mean] = [new Totals(now), new Totals(next), meanLevel(now, bins)];
  const peak = (totals: Totals): number =>
    Math.max(...bins.map((bin) => totals.level(bin))) / mean - 1;
  const unevenness = (totals: Totals): number =>
    sumOf(bins, (bin) => totals.level(bin) * totals.of(bin));
  if (peak(willBe) > peak(was) + 1e-9) return false;
  if (peak(willBe) > peak(was) - 1e-9 && unevenness(willBe) >= unevenness(was)) return false;
  if (peak(was) > Math.max(GOAL, tolerance) && peak(willBe) <= GOAL) return true;
  return bins.some((bin) => Math.abs(was.level(bin) - willBe.level(bin)) > tolerance * mean);
}

/** The slots with no load that a drained primary must give up go out in runs, by weight. */
function dealOut<T extends Item>(idle: readonly T[], bins: readonly Bin[]): T[] {
  const shares = apportion(
    idle.length,
    bins.map(({ weight }) => weight),
  );
  const left = [...idle];
  return bins.flatMap((bin, index) =>
    left.splice(0, shares[index]).map((item) => ({ ...item, bin })),
  );
}

function movesFor(items: readonly (Item & { owner: string })[]): Move[] {
  const moving = items.filter(({ bin, owner }) => bin?.id !== owner);
  return [...groupBy(moving, ({ owner, bin }) => `${owner} ${bin?.id ?? ''}`)].map(
    ([ends, group]) => {
      const [from = '', to = ''] = ends.split(' ');
      return { from, to, slots: SlotSet.of(group.map(({ slot }) => slot)) };
    },
  );
}

function report(
  topology: Topology,
  before: readonly Item[],
  after: readonly Item[],
  bins: readonly Bin[],
  { by, thresholdPercent }: LoadGoal,
): Pick<Plan, 'notes' | 'warnings'> {
  if (before.length === 0)
    return { notes: [`There is no load by ${by} to even out.`], warnings: [] };
  const mean = meanLevel(before, bins);
  const heaviest = (items: readonly Item[]): { bin: Bin; load: number; over: number } => {
    const totals = new Totals(items);
    const bin = required(
      cheapest(bins, (one) => [-totals.level(one)]),
      'a bin',
    );
    return { bin, load: totals.of(bin), over: Math.max(0, totals.level(bin) / mean - 1) };
  };
  const say = ({ load, over }: ReturnType<typeof heaviest>): string =>
    `${AMOUNTS[by](load)}, ${(over * 100).toFixed(1)}% above its share`;
  const [was, willBe] = [heaviest(before), heaviest(after)];
  const outlook = after === before ? '' : ` After this, the heaviest has ${say(willBe)}.`;
  const notes = [`The heaviest shard has ${say(was)}.${outlook}`];
  const limit = Math.max(GOAL, thresholdPercent / 100);
  if (willBe.over <= limit + 1e-6) return { notes, warnings: [] };
  const there = after.filter(({ bin }) => bin === willBe.bin);
  const { slot, load } = required(
    cheapest(there, (item) => [-item.load]),
    'a slot',
  );
  const share = mean * willBe.bin.weight;
  const cause =
    load > share * (1 + limit)
      ? `Slot ${slot} alone has ${AMOUNTS[by](load)}, and a shard's share is ${AMOUNTS[by](Math.round(share))}`
      : `The load is in a few heavy slots that do not divide evenly, such as slot ${slot} with ${AMOUNTS[by](load)}`;
  const warning = run(
    `${cause}, so ${nameOfId(topology, willBe.bin.id)} cannot come within ${Number((limit * 100).toFixed(1))}% of its share. A slot cannot be split. To see the hash tags in that slot`,
    'analyze',
    entryAddress(topology),
  );
  return { notes, warnings: [warning] };
}
