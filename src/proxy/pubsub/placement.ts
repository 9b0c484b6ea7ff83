import { keySlot } from '../../topology/key-slot.js';
import { headOf } from '../event-channel.js';
import { CHANNELS_SLOT, type Node, type Nodes } from '../nodes/nodes.js';
import type { Kind } from './feed.js';

// A published message reaches every node, so one of them is enough. A keyspace event is heard only
// on the node where it happens, and once more on each of its replicas.
const EVENT_PREFIXES = ['__keyspace@', '__keyevent@', '__subkey'];

export function isEventChannel(channel: string): boolean {
  return EVENT_PREFIXES.some((prefix) => channel.startsWith(prefix));
}

export function mayHearEvents(kind: Kind, name: string): boolean {
  if (kind !== 'pattern') return kind === 'channel' && isEventChannel(name);
  const [fixed = ''] = name.split(/[*?[\\]/, 1);
  return (
    isEventChannel(fixed) || (fixed !== name && EVENT_PREFIXES.some((p) => p.startsWith(fixed)))
  );
}

export function slotOfChannel(name: string): number {
  return keySlot(Buffer.from(name, 'latin1'));
}

/** The slot of the key that an event is about. Undefined for any other message. */
export function slotOfEvent(channel: string, message: string): number | undefined {
  const { kind, length } = headOf(channel);
  if (kind === undefined) return undefined;
  return slotOfChannel(kind === 'space' ? channel.slice(length) : message);
}

/** The nodes on which a subscription must be. Undefined stands for one that the map lacks. */
export function nodesFor(kind: Kind, name: string, nodes: Nodes): (Node | undefined)[] {
  if (kind === 'shard') return [nodes.ownerOf(slotOfChannel(name))];
  const forEvents = mayHearEvents(kind, name) ? nodes.primaries : [];
  if (isEventChannel(name)) return [...forEvents];
  return [...new Set([nodes.ownerOf(CHANNELS_SLOT), ...forEvents])];
}

/** Of the nodes that send a message, whether this is the one whose copy counts. */
export function isSourceOf(kind: Kind, channel: string, node: Node, nodes: Nodes): boolean {
  // A primary that has stepped down still hears its shard's messages, and makes its events.
  return kind === 'shard' || isEventChannel(channel)
    ? node.isPrimary
    : node === nodes.ownerOf(CHANNELS_SLOT);
}
