import type { Cluster } from '../../cluster/cluster.js';
import { meetCommand } from '../../cluster/gossip.js';
import type { NodeConnection } from '../../connection/node-connection.js';
import { ReplyError } from '../../connection/node-errors.js';
import type { Command, Reply } from '../../connection/replies.js';
import { allEnded } from '../../connection/wait.js';
import { printable } from '../../text/wording.js';
import { staleImports } from '../../topology/agreement.js';
import { openSlotsOf } from '../../topology/ownership.js';
import { broadcastsClaims, replicatesMarks } from '../../topology/server-traits.js';
import { SlotSet } from '../../topology/slots.js';
import {
  isInSync,
  nameOf,
  reachableNodes,
  replicasOf,
  type ReachableNode,
  type Topology,
} from '../../topology/topology.js';
import type { Ends } from '../ends.js';
import { Setback } from '../setback.js';

// Where each SETSLOT holds its connection until the replicas answer, only more connections help.
const LANES = 32;

type Mark = ['STABLE'] | ['IMPORTING' | 'MIGRATING' | 'NODE', peerId: string];

/** Sends SETSLOT for many slots to one primary, in the quickest way that its server allows. */
export class SlotMarker {
  private readonly main: NodeConnection;
  private readonly lanes: NodeConnection[] = [];

  constructor(
    cluster: Cluster,
    private readonly topology: Topology,
    private readonly node: ReachableNode,
  ) {
    this.main = cluster.connection(node.id);
    if (replicatesMarks(node) && replicasOf(topology, node).length > 0) {
      this.lanes = Array.from({ length: LANES }, () => cluster.connect(node.id));
    }
  }

  async mark(slots: SlotSet, ...mark: Mark): Promise<void> {
    await allEnded(
      [...slots].map((slot, index) =>
        (this.lanes[index % LANES] ?? this.main).send(setSlot(slot, ...mark)),
      ),
    );
  }

  /**
   * Makes the node the owner of slots that it imports.
   *
   * Each claim of an importing slot is broadcast, and every node then goes over all 16,384 slots.
   * So only the first and the last are claimed that way: the first raises the epoch before any
   * other slot is claimed, and the last tells everyone of all of them. The rest lose their mark
   * first, which makes their claim a quiet one.
   */
  async claim(slots: SlotSet, idleWrite: Command): Promise<void> {
    const { id } = this.node;
    if (this.lanes.length > 0) return this.mark(slots, 'NODE', id);
    const commands = [...slots].flatMap((slot, index) => {
      const quiet = index > 0 && index < slots.size - 1;
      return [...(quiet ? [setSlot(slot, 'STABLE')] : []), setSlot(slot, 'NODE', id)];
    });
    // SETSLOT may block on Valkey, which a transaction does not allow.
    if (replicatesMarks(this.node)) {
      await this.main.batch(commands);
      return;
    }
    const announcements = this.announcements();
    // As one write, the claim lands wholly before a manual failover of this node, or not at all.
    const replies = await this.main.pipeline([
      ['ASKING'],
      ['MULTI'],
      idleWrite,
      ...commands,
      ['EXEC'],
      ...announcements,
    ]);
    const results = replies.at(-1 - announcements.length);
    if (Array.isArray(results) && !results.some((result) => result instanceof Error)) return;
    throw new Setback(`${nameOf(this.node)} did not take ${slots.brief()}: ${firstError(replies)}`);
  }

  close(): void {
    for (const lane of this.lanes) lane.close();
  }

  /**
   * Stands in for a broadcast. Until a replica of the source has heard of a claim, its election
   * would take the slots back, and this node would delete their keys.
   */
  private announcements(): Command[] {
    if (broadcastsClaims(this.node)) return [];
    const { myself, lines } = this.node.report.view;
    const peers = new Set(lines.filter((line) => line !== myself).map(({ id }) => id));
    return reachableNodes(this.topology)
      .filter(({ id, failed }) => peers.has(id) && !failed)
      .map(meetCommand);
  }
}

/** For a caller that marks only once. */
export function markSlots(
  cluster: Cluster,
  topology: Topology,
  node: ReachableNode,
  slots: SlotSet,
  ...mark: Mark
): Promise<void> {
  const marker = new SlotMarker(cluster, topology, node);
  return marker.mark(slots, ...mark).finally(() => marker.close());
}

/**
 * Clears the marks that these primaries, or their replicas, still have on slots that have changed
 * hands. Gives whether there were any.
 */
export async function closeStaleMarks(
  cluster: Cluster,
  topology: Topology,
  primaries: readonly ReachableNode[],
  moved: SlotSet,
): Promise<boolean> {
  let found = false;
  for (const primary of primaries) {
    const followers = replicatesMarks(primary)
      ? replicasOf(topology, primary).filter(isInSync)
      : [];
    const marked = SlotSet.union([primary, ...followers].map(openSlotsOf)).intersect(moved);
    if (marked.isEmpty) continue;
    found = true;
    await markSlots(cluster, topology, primary, marked, 'STABLE');
  }
  return found;
}

/** Tells the target who owns its open slots after a failover of the source. Its marks stay. */
export async function correctStaleImports(cluster: Cluster, ends: Ends): Promise<boolean> {
  const stale = staleImports(ends.target, ends.source);
  if (stale.isEmpty) return false;
  await markSlots(cluster, ends.topology, ends.target, stale, 'NODE', ends.source.id);
  return true;
}

function setSlot(slot: number, ...mark: string[]): Command {
  return ['CLUSTER', 'SETSLOT', slot, ...mark];
}

function firstError(replies: readonly Reply[]): string {
  const error = replies.flat().find((reply) => reply instanceof Error);
  return printable(
    error instanceof ReplyError ? error.reply : (error?.message ?? 'no reason given'),
  );
}
