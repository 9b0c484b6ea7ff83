import { expect } from 'chai';
import type { Command } from '../../src/connection/replies.js';
import { keySlot } from '../../src/topology/key-slot.js';
import type { TestCluster } from './cluster.js';

export type Entries = Map<string, string>;

const tags: string[] = [];

/** A hash tag, braces included, that puts a key in this slot. */
export function tagOf(slot: number) {
  if (tags.length === 0) {
    for (let n = 0, found = 0; found < 16384; n++) {
      const hit = keySlot(n.toString(36));
      if (tags[hit] === undefined) [tags[hit], found] = [`{${n.toString(36)}}`, found + 1];
    }
  }
  return tags[slot];
}

/** Keys whose values follow from their names. With `slots`, they are dealt over just those. */
export function makeKeys(
  amount: number,
  { slots, valueBytes = 20, prefix = 'key' }: KeyOptions = {},
): Entries {
  const chosen = slots && [...slots];
  const entries: Entries = new Map();
  for (let n = 0; n < amount; n++) {
    const key = `${prefix}:${chosen ? tagOf(chosen[n % chosen.length]) : ''}${n}`;
    entries.set(key, `${n}:`.padEnd(valueBytes, 'v'));
  }
  return entries;
}

interface KeyOptions {
  slots?: Iterable<number>;
  valueBytes?: number;
  prefix?: string;
}

/** Writes string keys straight to their owners. */
export async function fill(cluster: TestCluster, amount: number, options?: KeyOptions) {
  const entries = makeKeys(amount, options);
  await atOwners(cluster, entries, (keys) => [
    'MSET',
    ...keys.flatMap((key) => [key, entries.get(key)!]),
  ]);
  return entries;
}

/** Every key is at its slot's owner, with no redirect, and has its value. */
export async function expectKeys(cluster: TestCluster, entries: Entries) {
  const wrong: string[] = [];
  await atOwners(
    cluster,
    entries,
    (keys) => ['MGET', ...keys],
    (keys, values) => wrong.push(...keys.filter((key, i) => `${values[i]}` !== entries.get(key))),
  );
  expect(wrong.length, `keys lost or changed, such as ${wrong.slice(0, 3)}`).to.equal(0);
}

async function atOwners(
  cluster: TestCluster,
  entries: Entries,
  commandFor: (keys: string[]) => Command,
  onReply?: (keys: string[], reply: any) => void,
) {
  const bySlot: string[][] = [];
  for (const key of entries.keys()) (bySlot[keySlot(key)] ??= []).push(key);
  const { nodes } = await cluster.observe();
  let covered = 0;
  await Promise.all(
    nodes.map(async ({ id, slots }) => {
      const groups = [...slots].flatMap((slot) => inPieces(bySlot[slot] ?? [], 1000));
      for (const some of inPieces(groups, 200)) {
        const replies = await cluster.node(id).connection.batch(some.map(commandFor));
        some.forEach((keys, index) => onReply?.(keys, replies[index]));
        covered += some.flat().length;
      }
    }),
  );
  expect(covered, 'keys whose slot has exactly one owner').to.equal(entries.size);
}

function inPieces<T>(items: T[], size: number) {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, index) =>
    items.slice(index * size, (index + 1) * size),
  );
}
