import type { Cluster } from '../../cluster/cluster.js';
import { ReplyError } from '../../connection/node-errors.js';
import type { Command } from '../../connection/replies.js';
import { listOf } from '../../text/wording.js';
import type { Unfitness } from '../../topology/fitness/index.js';
import { keyInSlots } from '../../topology/key-in-slot.js';
import type { ServerInfo } from '../../topology/server-info.js';
import type { SlotSet } from '../../topology/slots.js';
import { nameOf, type ReachableNode } from '../../topology/topology.js';
import type { Ends } from '../ends.js';
import { readCopies } from '../key-copies.js';
import { SlotSizes } from '../slot-sizes.js';
import { dialectOf } from './dialects.js';

// An atomic job sends its keys as commands. If the target rejects one, Valkey fails the job. Redis
// only counts the error and completes the job, and the source then deletes its copy.

// What a job builds keys from, where it does not send them whole.
const BUILDING_COMMANDS = new Set(
  'SET RPUSH SADD ZADD HSET HMSET XADD XSETID XGROUP XCLAIM PEXPIREAT'.split(' '),
);
const REHEARSED = { keys: 32, bytes: 64 * 1024 };

/** Why a target that is fit now could come to reject writes and drop them, as a clause. */
export function riskOfDrops(ends: Ends): string | undefined {
  if (!dialectOf(ends).dropsRejected) return undefined;
  const { settings, info, abilities } = ends.target.report;
  const missing = abilities?.missingCommands ?? [];
  const name = nameOf(ends.target);
  const effect = 'and an atomic import drops the keys that its target rejects';
  if (settings.size === 0) return `the settings of ${name} cannot be read, ${effect}`;
  if (info.fields.has('min_slaves_good_slaves')) {
    return `${name} has min-replicas-to-write set, ${effect}`;
  }
  if (missing.length > 0) return `${name} does not have ${listOf(missing, 3)}, ${effect}`;
  return undefined;
}

/** What an atomic job needs of its target beyond what every move does. */
export function unfitToImport(node: ReachableNode): Unfitness[] {
  return (node.report.abilities?.missingCommands ?? [])
    .filter((command) => BUILDING_COMMANDS.has(command))
    .map((command) => ({ kind: 'missing-command', node, command }));
}

/** How many commands from a job or a primary this node has rejected since it started. */
export function rejectionsOf({ fields }: ServerInfo): number {
  return Number(fields.get('unexpected_error_replies')) || 0;
}

/**
 * Has the target load some of the real keys, and gives its first objection. They come under another
 * name and already expired, so it checks and parses each like any write, and keeps none.
 */
export async function rehearse(
  cluster: Cluster,
  { source, target }: Ends,
  slots: SlotSet,
): Promise<ReplyError | undefined> {
  const slotSizes = SlotSizes.of(cluster);
  const small = [...slots]
    .flatMap((slot) => slotSizes.sizeOf(slot).largest ?? [])
    .filter(({ bytes }) => bytes <= REHEARSED.bytes);
  const stride = Math.ceil(small.length / REHEARSED.keys);
  const copies = await Promise.all(
    small
      .filter((_, index) => index % stride === 0)
      .map(({ database, key }) =>
        // A user who may not DUMP gets no rehearsal, and is still watched over.
        readCopies(cluster.connection(source.id, database), database, [key]).catch(unlessDenied),
      ),
  );
  if (copies.flat().length === 0) return undefined;

  // A node takes a key only in a slot that it owns or imports.
  const [slot = 0] = target.slots.isEmpty ? slots : target.slots;
  const name = keyInSlots(`rct:rehearsal:${Math.random()}`, [slot]);
  const mark = (...words: string[]): Command[] =>
    target.slots.isEmpty ? [['CLUSTER', 'SETSLOT', slot, ...words]] : [];
  const replies = await cluster
    .connection(target.id)
    .pipeline([
      ...mark('IMPORTING', source.id),
      ...copies
        .flat()
        .map(({ payload }): Command => ['RESTORE-ASKING', name, 1, payload, 'ABSTTL']),
      ...mark('STABLE'),
    ]);
  const errors = replies.filter((reply) => reply instanceof ReplyError);
  return errors.some(({ prefix }) => prefix === 'NOPERM') ? undefined : errors[0];
}

function unlessDenied(error: unknown): never[] {
  if (error instanceof ReplyError && error.unavailable) return [];
  throw error;
}
