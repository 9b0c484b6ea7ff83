import { failure, type RctError } from '../errors/rct-error.js';
import { run, SAME_CLUSTER } from '../errors/remedy.js';
import { count } from '../text/wording.js';
import type { ServerInfo } from '../topology/server-info.js';
import type { SlotSet } from '../topology/slots.js';
import { nameOf, type ReachableNode, type Topology } from '../topology/topology.js';

/**
 * Notices what befell the receiving shard between the rounds of a move. rct has deleted the keys
 * from the source by then, so it must not report a plain success over a loss that it can see.
 */
export class TargetHistory {
  private last?: ReachableNode;
  private restarted?: ReachableNode;

  constructor(
    private readonly slots: SlotSet,
    private readonly warn: (message: string) => void,
  ) {}

  /** Call it each round, with whether any key may have been sent. It throws on an eviction. */
  record(topology: Topology, target: ReachableNode, hasSentKeys: boolean): void {
    const { last } = this;
    this.last = target;
    if (!last || !hasSentKeys) return;
    const { info } = target.report;
    const risk = `Keys that it had just received in slots ${this.slots.brief()} may be lost.`;
    if (target.id !== last.id) {
      if (topology.byId.get(last.id)?.report) return;
      this.warn(`${nameOf(last)} went down, and ${nameOf(target)} took over. ${risk}`);
    } else if (info.runId === last.report.info.runId) requireNoEvictions(last, info);
    else if (info.fields.get('aof_enabled') !== '1') this.restarted = target;
    else this.warn(`${nameOf(target)} restarted from its append-only file. ${risk}`);
  }

  /** Call it once the move is done, so that the error leaves no slot open. */
  requireNoLoss(): void {
    if (!this.restarted) return;
    throw failure(
      'target-restarted',
      `${nameOf(this.restarted)} restarted during the move, and has no append-only file. What it had received in slots ${this.slots.brief()} since its last snapshot is lost, as are its own writes since then.`,
      'Restore that data from a backup. With --against, the verify command names the slots that differ.',
    );
  }
}

/** Throws if a node has evicted keys since it gave its report. */
export function requireNoEvictions(node: ReachableNode, now: ServerInfo): void {
  const evicted = now.evictedKeys - node.report.info.evictedKeys;
  if (evicted > 0) throw outOfRoom('target-evicting', node, `has evicted ${count(evicted, 'key')}`);
}

export function outOfRoom(code: string, node: ReachableNode, what: string): RctError {
  return failure(
    code,
    `${nameOf(node)} ${what}, so the move was stopped.`,
    run(
      'Give that shard more memory (maxmemory), and then finish the move. Or call it off',
      'fix',
      SAME_CLUSTER,
      '--call-off',
    ),
  );
}
