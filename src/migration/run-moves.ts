import { SnapshotPool } from '../cluster/snapshot-pool.js';
import { addTo } from '../collections/totals.js';
import { throwIfStopped } from '../connection/wait.js';
import type { Move } from '../topology/move.js';
import type { Topology } from '../topology/topology.js';
import type { MoveContext } from './context.js';
import { Mover } from './mover.js';
import { nextMoves } from './scheduler.js';

/** Runs moves side by side as the scheduler allows. If one fails, the others stop safely first. */
export async function runMoves(
  moves: readonly Move[],
  topology: Topology,
  given: MoveContext,
): Promise<void> {
  const failed = new AbortController();
  const context = { ...given, signal: AbortSignal.any([given.signal, failed.signal]) };
  const slotCounts = new Map(topology.nodes.map(({ id, slots }) => [id, slots.size]));
  const snapshots = new SnapshotPool(() => given.cluster.observe());
  const running = new Map<Move, Promise<void>>();
  const errors: unknown[] = [];

  async function run(move: Move): Promise<void> {
    try {
      await snapshots.run((observe) => new Mover(move, topology, context, observe).run());
      addTo(slotCounts, move.from, -move.slots.size);
      addTo(slotCounts, move.to, move.slots.size);
    } catch (error) {
      errors.push(error);
      failed.abort();
    } finally {
      running.delete(move);
    }
  }

  let waiting = moves;
  while (waiting.length > 0 && !context.signal.aborted) {
    const { parallel } = context.options;
    const next = nextMoves({ waiting, running: [...running.keys()], slotCounts, parallel });
    waiting = next.waiting;
    for (const move of next.start) running.set(move, run(move));
    await Promise.race(running.values());
  }
  await Promise.all(running.values());
  if (errors.length > 0) throw errors[0];
  if (waiting.length > 0) throwIfStopped(given.signal);
}
