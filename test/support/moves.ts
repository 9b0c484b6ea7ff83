import { worded } from '../../src/cli/spelling.js';
import type { Command } from '../../src/connection/replies.js';
import { moveSlotsChange, reshard } from '../../src/operations/reshard.js';
import type { OperationEvent } from '../../src/cluster/session.js';
import { SlotSet } from '../../src/topology/slots.js';
import type { ChangeOptions, TestCluster } from './cluster.js';
import type { TestNode } from './node.js';
import { startRelay } from './relay.js';

export const slots = (ranges: string) => SlotSet.parse(ranges);

/** `rct reshard --range` in this process, key by key unless told otherwise. */
export function moveRange(
  cluster: TestCluster,
  range: string,
  to: TestNode,
  options: ChangeOptions = {},
) {
  return cluster.change(reshard({ to: to.id, range: slots(range) }), {
    ...options,
    moving: { engine: 'migrate', ...options.moving },
  });
}

/** One step with exactly these moves, which no planner of rct's would choose. */
export function handMadeMoves(moves: [from: TestNode, to: TestNode, slots: SlotSet][]) {
  return moveSlotsChange('reshard', () =>
    moves.map(([from, to, slots]) => ({ from: from.id, to: to.id, slots })),
  );
}

/**
 * Puts a relay between rct and a node, and holds rct's `nth` request that matches while `action`
 * runs. If the action gives false, the request is dropped and its connection cut.
 */
export async function intercept(node: TestNode, pattern: RegExp, action: () => unknown, nth = 1) {
  const relay = await startRelay(node.server.address);
  const state = { access: { map: [relay.rule] }, relay, seen: 0, fired: false };
  relay.onRequest = async (chunk) => {
    if (!pattern.test(chunk.toString('latin1')) || ++state.seen !== nth) return true;
    const verdict = await action();
    state.fired = true;
    return verdict !== false;
  };
  return state;
}

/** A MIGRATE that carries keys written by `fill`, and is not preflight's trial. */
export const REAL_MIGRATE = /^(?![^]*COPY)[^]*MIGRATE\r\n[^]*\r\nkey:/;

export function recordWarnings() {
  const warnings: string[] = [];
  const onEvent = (event: OperationEvent) => {
    if (event.type === 'warning') warnings.push(worded(event.message).remedy);
  };
  return { warnings, onEvent };
}

/** Runs a command on a key in a slot that the holder does not own, and leaves no mark. */
export function plantStranded(
  holder: TestNode,
  owner: TestNode,
  slot: number,
  ...command: Command
) {
  return holder.connection.batch([
    ['CLUSTER', 'SETSLOT', slot, 'IMPORTING', owner.id],
    ['ASKING'],
    command,
    ['CLUSTER', 'SETSLOT', slot, 'STABLE'],
  ]);
}
