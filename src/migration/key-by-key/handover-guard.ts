import type { Cluster } from '../../cluster/cluster.js';
import { databasesInUse } from '../../cluster/reads.js';
import { asNumber, asText, type Command } from '../../connection/replies.js';
import { Pending } from '../../connection/wait.js';
import { isSuspected, parseClusterNodes, type View } from '../../topology/cluster-nodes.js';
import { parseInfoFields } from '../../topology/server-info.js';
import { nodeTimeoutOf } from '../../topology/server-traits.js';
import { SlotSet } from '../../topology/slots.js';
import { nameOf } from '../../topology/topology.js';
import type { Ends } from '../ends.js';
import type { KeyCarrier } from '../key-carrier.js';
import { Setback } from '../setback.js';

interface Views {
  readonly source: View;
  readonly target: View;
}

/**
 * The last look before the target claims these slots. Gives the slots in which the source still
 * holds keys (none, if the handover may go ahead), or what to wait for.
 *
 * An idle write goes first: a primary that is being failed over holds writes back, so its view is
 * then read after the failover and not just before it.
 */
export async function confirmHandover(
  cluster: Cluster,
  ends: Ends,
  slots: SlotSet,
  carrier: KeyCarrier,
): Promise<SlotSet | Pending> {
  const { source, target } = ends;
  const notEmpty = await slotsWithKeys(cluster, source.id, slots);
  if (!notEmpty.isEmpty) return notEmpty;

  const asked = performance.now();
  const idleWrite = carrier.idleWrite(slots);
  const [, sourceNodes, [, , targetNodes, targetState]] = await Promise.all([
    carrier.write(0, idleWrite),
    cluster.connection(source.id).call('CLUSTER', 'NODES'),
    cluster
      .connection(target.id)
      .batch([['ASKING'], idleWrite, ['CLUSTER', 'NODES'], ['CLUSTER', 'INFO']]),
  ]);
  // A node that was frozen may answer before it has heard that it was replaced.
  if (performance.now() - asked > nodeTimeoutOf(source) / 4) return new Pending('a node is slow');
  const views = {
    source: parseClusterNodes(asText(sourceNodes)),
    target: parseClusterNodes(asText(targetNodes)),
  };
  if (!isStillOpen(views, slots)) {
    throw new Setback(`the move from ${nameOf(source)} to ${nameOf(target)} was disturbed`);
  }
  const targetEpoch = Number(parseInfoFields(asText(targetState)).get('cluster_current_epoch'));
  // The epoch rule was met for the epoch that the source had when this round began.
  const { configEpoch } = views.source.myself;
  if (configEpoch === source.configEpoch && targetEpoch >= configEpoch) return SlotSet.none;
  throw new Setback(`the epoch of ${nameOf(source)} is not settled`);
}

/** Both are primaries, both still have their marks, and the target sees a live source as owner. */
function isStillOpen({ source, target }: Views, slots: SlotSet): boolean {
  const [giver, taker] = [source.myself, target.myself];
  const asSeen = target.lines.find(({ id }) => id === giver.id);
  return (
    asSeen !== undefined &&
    !isSuspected(asSeen) &&
    [giver, taker, asSeen].every(({ role }) => role === 'primary') &&
    slots.minus(giver.slots).isEmpty &&
    [...slots].every((slot) => giver.migrating.get(slot) === taker.id && taker.importing.has(slot))
  );
}

async function slotsWithKeys(cluster: Cluster, id: string, slots: SlotSet): Promise<SlotSet> {
  const list = [...slots];
  const commands = list.map((slot): Command => ['CLUSTER', 'COUNTKEYSINSLOT', slot]);
  const found: number[] = [];
  for (const database of await databasesInUse(cluster.connection(id))) {
    const counts = await cluster.connection(id, database).batch(commands);
    found.push(...list.filter((_, index) => asNumber(counts[index]) > 0));
  }
  return SlotSet.of(found);
}
