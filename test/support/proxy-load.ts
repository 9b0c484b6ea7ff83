import { expect } from 'chai';
import { eventually } from './eventually.js';
import { tagOf } from './keys.js';
import type { RawClient, TestProxy } from './proxy.js';

const INCREMENT = "return redis.call('incr', KEYS[1])";

/**
 * Clients that count in pipelines, in every way that takes another path through the proxy. Each
 * reply is known beforehand, so one that is lost, repeated or out of order shows.
 */
export async function startCounting(proxy: TestProxy, slots: readonly number[], clients = 3) {
  const rounds = new Array<number>(clients).fill(0);
  const name = Math.random().toString(36).slice(2);
  let isStopped = false;

  async function count(client: RawClient, id: number) {
    const counts = new Map<number, number>();
    const keyIn = (slot: number) => `${tagOf(slot)}${name}:${id}`;
    await client.call('HELLO', 2 + (id % 2));
    for (; !isStopped; rounds[id]++) {
      const steps: [command: (string | number)[], reply: unknown][] = [];
      for (let turn = 0; turn < 4; turn++) {
        const slot = slots[(rounds[id] * 4 + turn + id) % slots.length];
        const other = slots[(rounds[id] * 7 + 1) % slots.length];
        const [key, n] = [keyIn(slot), counts.get(slot) ?? 0];
        counts.set(slot, n + 4);
        steps.push(
          [['INCR', key], n + 1],
          [['EVAL', INCREMENT, 1, key], n + 2],
          [['MULTI'], 'OK'],
          [['INCR', key], 'QUEUED'],
          [['EXEC'], [n + 3]],
          [['SET', `${key}:twin`, n], 'OK'],
          [
            ['MGET', key, `${key}:twin`, keyIn(other)],
            [
              `${n + 3}`,
              `${n}`,
              other === slot ? `${n + 3}` : (counts.get(other)?.toString() ?? null),
            ],
          ],
          [['INCR', key], n + 4],
          [['DEL', `${key}:twin`], 1],
        );
      }
      const replies = await client.pipeline(steps.map(([command]) => command));
      expect(replies).to.eql(steps.map(([, reply]) => reply));
    }
    const totals = await client.pipeline([...counts.keys()].map((slot) => ['GET', keyIn(slot)]));
    expect(totals.map(Number)).to.eql([...counts.values()]);
  }

  const running = Promise.all(rounds.map(async (_, id) => count(await proxy.client(), id)));
  running.catch(() => (isStopped = true));
  /** Waits until each client has done a few more rounds. */
  async function goesOn() {
    const before = [...rounds];
    await eventually(() => isStopped || rounds.every((done, id) => done > before[id] + 2));
    if (isStopped) await running;
  }
  await goesOn();
  return { goesOn, stop: () => goesOn().then(() => ((isStopped = true), running)) };
}

/** What a subscriber has been sent before the message `end`, as channel and text. */
export async function heardUntilEnd(subscriber: RawClient, ends = 1) {
  const heard: string[] = [];
  while (ends > 0) {
    const text = (await subscriber.read()).slice(-2).join(' ');
    if (/\bend\b/.test(text)) ends--;
    else heard.push(text);
  }
  return heard;
}
