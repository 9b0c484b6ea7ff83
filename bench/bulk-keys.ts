import { on } from 'node:events';
import { connect } from 'node:net';
import { expect } from 'chai';
import { keySlot } from '../src/topology/key-slot.js';
import { SlotSet } from '../src/topology/slots.js';
import type { TestCluster } from '../test/support/cluster.js';
import { eventually } from '../test/support/eventually.js';
import type { TestNode } from '../test/support/node.js';

const VALUE_BYTES = 100;
const KEYS_A_TRIP = 2000;
const PONG = '+PONG\r\n';

const bulk = (text: string) => `$${text.length}\r\n${text}\r\n`;
const nameOf = (n: number) => bulk(`key:${n}`);
const valueOf = (n: number) => bulk(`${n}:`.padEnd(VALUE_BYTES, 'v'));

/**
 * Keys of 100 bytes, by the million. Names and values follow from a number, so none is kept, and
 * they go over a bare socket, since a client library would take longer than the servers do.
 */
export class BulkKeys {
  private readonly slotOf: Uint16Array;

  /** Of `amount` keys over all slots, only those in `slots` exist. */
  constructor(
    amount: number,
    private readonly slots = SlotSet.all,
  ) {
    this.slotOf = Uint16Array.from({ length: amount }, (_, n) => keySlot(`key:${n}`));
  }

  countIn(slots: SlotSet) {
    return this.numbersIn(slots).length;
  }

  /** In the order of their numbers, so that a slot's keys lie scattered in memory, as real ones do. */
  async fill(cluster: TestCluster) {
    await this.atOwners(cluster, (n) => [
      `*3\r\n$3\r\nSET\r\n${nameOf(n)}${valueOf(n)}`,
      '+OK\r\n',
    ]);
    for (const replica of cluster.replicas) {
      const primary = cluster.node((await replica.view()).myself.primaryId!);
      const { replicationOffset } = await primary.info();
      await eventually(async () => (await replica.info()).replicationOffset >= replicationOffset);
    }
    return this;
  }

  /** Every key is at its slot's owner, with no redirect, and has its value. */
  readBack(cluster: TestCluster) {
    return this.atOwners(cluster, (n) => [`*2\r\n$3\r\nGET\r\n${nameOf(n)}`, valueOf(n)]);
  }

  private numbersIn(slots: SlotSet) {
    const wanted = new Set(slots.intersect(this.slots));
    const numbers: number[] = [];
    this.slotOf.forEach((slot, n) => wanted.has(slot) && numbers.push(n));
    return numbers;
  }

  private async atOwners(cluster: TestCluster, exchangeFor: Exchange) {
    const owners = (await cluster.observe()).nodes.filter(({ slots }) => !slots.isEmpty);
    expect(this.slots.minus(SlotSet.union(owners.map(({ slots }) => slots))).size).to.equal(0);
    await Promise.all(
      owners.map(({ id, slots }) => converse(cluster.node(id), this.numbersIn(slots), exchangeFor)),
    );
  }
}

type Exchange = (n: number) => [request: string, expectedReply: string];

async function converse({ host, port }: TestNode, numbers: number[], exchangeFor: Exchange) {
  const socket = connect(port, host).setEncoding('latin1');
  const chunks = on(socket, 'data', { close: ['close'] });
  try {
    for (let start = 0; start < numbers.length; start += KEYS_A_TRIP) {
      const exchanges = numbers.slice(start, start + KEYS_A_TRIP).map(exchangeFor);
      socket.write(`${exchanges.map(([request]) => request).join('')}PING\r\n`, 'latin1');
      let replies = '';
      while (!replies.endsWith(PONG)) {
        const { done, value } = await chunks.next();
        if (done) throw new Error(`${host}:${port} hung up`);
        replies += value[0];
      }
      if (replies !== exchanges.map(([, reply]) => reply).join('') + PONG) {
        throw new Error(`${host}:${port} lacks or refuses a key from key:${numbers[start]} on`);
      }
    }
  } finally {
    socket.destroy();
  }
}
