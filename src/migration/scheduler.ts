import type { Move } from '../topology/move.js';

export interface Schedule {
  readonly waiting: readonly Move[];
  readonly running: readonly Move[];
  /** Slots that each primary owns, counting only the moves that have ended. */
  readonly slotCounts: ReadonlyMap<string, number>;
  readonly parallel: number;
}

/**
 * Chooses the moves to start now. A move counts as running until every node agrees on its result.
 *
 * No node gives and receives at once. Receiving a slot raises a node's epoch, and if it still
 * claims a slot that it is handing on, the next owner yields to that claim and deletes the keys.
 */
export function nextMoves(schedule: Schedule): { start: Move[]; waiting: Move[] } {
  const { running, parallel, slotCounts } = schedule;
  const start: Move[] = [];
  const waiting: Move[] = [];
  const stillReceives = new Set([...running, ...schedule.waiting].map(({ to }) => to));
  // A primary that gives up its last slot may become a replica, which can receive nothing.
  const emptiesTooSoon = ({ from, slots }: Move): boolean =>
    stillReceives.has(from) && slots.size >= (slotCounts.get(from) ?? 0);
  for (const move of schedule.waiting) {
    const busy = [...running, ...start];
    const fits = busy.length < parallel && busy.every((other) => canShareTime(move, other));
    (fits && !emptiesTooSoon(move) ? start : waiting).push(move);
  }
  return running.length + start.length === 0 ? breakRing(waiting) : { start, waiting };
}

function canShareTime(a: Move, b: Move): boolean {
  if (a.from === b.to || a.to === b.from) return false;
  // A source is busy for as long as it moves keys, so a second move would gain nothing.
  if (a.from === b.from) return false;
  // An atomic job allows neither another job nor an open slot on its target.
  return a.to !== b.to || (a.engine !== 'atomic' && b.engine !== 'atomic');
}

/** Every move would empty a node that has yet to receive, so one keeps a slot back for later. */
function breakRing(waiting: readonly Move[]): { start: Move[]; waiting: Move[] } {
  const move = waiting.find(({ slots }) => slots.size > 1) ?? waiting[0];
  if (!move) return { start: [], waiting: [] };
  const first = move.slots.lowest(Math.max(1, move.slots.size - 1));
  const kept = { ...move, slots: move.slots.minus(first) };
  return {
    start: [{ ...move, slots: first }],
    waiting: [...waiting.filter((other) => other !== move), ...(kept.slots.isEmpty ? [] : [kept])],
  };
}
