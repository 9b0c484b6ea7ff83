import { canonicalHost } from '../topology/address.js';
import type { NodeLine, View } from '../topology/cluster-nodes.js';
import { SLOT_COUNT } from '../topology/slots.js';

/** Who serves each slot: one node's view, corrected by the redirects heard since. */
export class SlotMap {
  readonly byId: ReadonlyMap<string, NodeLine>;
  /** Those that may hold keys, by ID. One with no slot yet may be importing its first. */
  readonly primaries: readonly NodeLine[];
  private readonly owners = new Array<NodeLine | undefined>(SLOT_COUNT).fill(undefined);
  private readonly replicas = new Map<string, NodeLine[]>();

  constructor(readonly view: View) {
    this.byId = new Map(view.lines.map((line) => [line.id, line]));
    this.primaries = view.lines
      .filter((line) => line.role === 'primary' && !(line.slots.isEmpty && isGivenUp(line)))
      .sort((a, b) => (a.id < b.id ? -1 : 1));
    for (const line of view.lines) {
      for (const [first, last] of line.slots.ranges) this.owners.fill(line, first, last + 1);
      if (line.primaryId === undefined || isGivenUp(line)) continue;
      this.replicas.set(line.primaryId, [...this.replicasOf(line.primaryId), line]);
    }
  }

  ownerOf(slot: number): NodeLine | undefined {
    return this.owners[slot];
  }

  /** The node that now stands for a primary of an earlier map. */
  successorOf({ id, slots: [firstSlot] }: NodeLine): NodeLine | undefined {
    const same = this.primaries.find((line) => line.id === id);
    if (firstSlot === undefined || same?.slots.isEmpty === false) return same;
    return this.ownerOf(firstSlot) ?? same;
  }

  reassign(slot: number, owner: NodeLine): void {
    this.owners[slot] = owner;
  }

  replicasOf(primaryId: string): readonly NodeLine[] {
    return this.replicas.get(primaryId) ?? [];
  }

  /** The member that a redirect names. No host means the host of the node that sent it. */
  nodeAt({ host, port }: Redirect, senderId: string): NodeLine | undefined {
    const onPort = this.view.lines.filter((line) => line.address.port === port);
    const wanted = host ?? this.byId.get(senderId)?.address.host;
    const named = onPort.filter((line) => [line.address.host, line.hostname].includes(wanted));
    const fits = named.length === 0 && host === undefined && onPort.length === 1 ? onPort : named;
    // A node that was replaced at its address stays listed until it is forgotten.
    return fits.find((line) => !isGivenUp(line)) ?? fits[0];
  }
}

/** The cluster has agreed that the node is down, or has lost its address. */
export function isGivenUp({ flags }: NodeLine): boolean {
  return flags.includes('fail') || flags.includes('noaddr');
}

export interface Redirect {
  readonly type: 'moved' | 'ask';
  readonly slot: number;
  readonly host?: string;
  readonly port: number;
}

/** Reads `MOVED 3999 10.0.0.1:6381`. By `cluster-preferred-endpoint-type` the host may be missing. */
export function parseRedirect(reply: string): Redirect | undefined {
  const [, type, slot, host = '', port] =
    /^(MOVED|ASK) (\d{1,5}) (\S*):(\d{1,5})$/.exec(reply) ?? [];
  if (type === undefined || Number(slot) >= SLOT_COUNT) return undefined;
  return {
    type: type === 'ASK' ? 'ask' : 'moved',
    slot: Number(slot),
    host: ['', '?'].includes(host) ? undefined : canonicalHost(host.replace(/^\[|\]$/g, '')),
    port: Number(port),
  };
}
