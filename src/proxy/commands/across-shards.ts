import { pairsOf } from '../../collections/groups.js';
import { sumOf } from '../../collections/totals.js';
import { within } from '../../connection/wait.js';
import type { ShardMerge } from '../../routing/across-shards.js';
import type { NodeLine } from '../../topology/cluster-nodes.js';
import type { Client } from '../client/client.js';
import { NO_SLOT } from '../nodes/nodes.js';
import type { Traits } from '../requests/request.js';
import { array, codeOf, integer, isError, isNil, NOTHING, textOf } from '../resp/frames.js';
import { distinctOf } from '../resp/long-lists.js';
import { elementsOf } from '../resp/reply-framer.js';
import { firstError, sumOfIntegers } from './across-slots.js';
import { commandOf, type Call } from './call.js';

const REPLICAS_MS = 1000;
/** A key that moves while these run can slip between two shards. */
const MEET_EVERY_KEY = ['KEYS', 'FLUSHDB', 'FLUSHALL'];

export async function acrossShards(client: Client, call: Call, merge: ShardMerge): Promise<Buffer> {
  const { nodes, scripts } = client.shared;
  const { name, args } = call;
  const writes = merge === 'first';
  // No redirect would tell of a shard that the map lacks.
  const before = await nodes.survey();
  let replies = await askEveryShard(client, call, writes);
  const mayHaveMissed = async (): Promise<boolean> => {
    const after = await nodes.survey();
    return layoutOf(before) !== layoutOf(after) || [...before, ...after].some(isOpen);
  };
  // Such a key is at its target by now.
  if (MEET_EVERY_KEY.includes(name) && !replies.some(isError) && (await mayHaveMissed())) {
    replies = [...replies, ...(await askEveryShard(client, call, writes))];
  }
  const failure = firstError(replies, writes);
  if (failure) return failure;
  if (name === 'SCRIPT LOAD') scripts.remember(args[2]);
  if (name === 'SCRIPT FLUSH') scripts.clear();
  if (name === 'SCRIPT LOAD' || name === 'SCRIPT FLUSH') await repeatOnReplicas(client, call);
  if (merge !== 'on-all') return MERGES[merge](replies);
  const lists = replies.map(elementsOf);
  const isOnAll = (at: number): boolean =>
    lists.every((list) => textOf(list[at] ?? NOTHING) === '1');
  return array(args.slice(2).map((sha, at) => integer(Number(!!scripts.find(sha) || isOnAll(at)))));
}

const MERGES = {
  first: ([first = NOTHING]: Buffer[]): Buffer => first,
  sum: sumOfIntegers,
  distinct: distinctOf,
  any: (replies: Buffer[]): Buffer => {
    const keys = replies.filter((reply) => !isNil(reply));
    return keys[Math.floor(Math.random() * keys.length)] ?? replies[0] ?? NOTHING;
  },
};

/** The shared links may be waiting for the very script that is to be stopped. */
export async function killOnAnyShard(client: Client, call: Call): Promise<Buffer> {
  const replies = await askEveryShard(client, call, true, { needsOwnLink: true });
  const telling = replies.filter((reply) => codeOf(reply) !== 'NOTBUSY');
  return telling.find(isError) ?? telling[0] ?? replies[0] ?? NOTHING;
}

export async function shardChannels(client: Client, call: Call): Promise<Buffer> {
  const replies = await askEveryShard(client, call, false);
  return firstError(replies, false) ?? MERGES.distinct(replies);
}

export async function shardSubscribers(client: Client, call: Call): Promise<Buffer> {
  const replies = await askEveryShard(client, call, false);
  const lists = replies.map((reply) => pairsOf(elementsOf(reply)));
  const totals = (lists[0] ?? []).flatMap(([channel], at) => [
    channel,
    integer(sumOf(lists, (list) => Number(textOf(list[at]?.[1] ?? NOTHING)))),
  ]);
  return firstError(replies, false) ?? array(totals, replies[0]?.toString('latin1', 0, 1));
}

function askEveryShard(
  client: Client,
  { frame }: Call,
  writes: boolean,
  traits?: Traits,
): Promise<Buffer[]> {
  const requests = client.shared.nodes.primaries.map(({ line }) => ({
    frame,
    slot: NO_SLOT,
    writes,
    traits: { ...traits, shard: line },
  }));
  return new Promise((resolve) => {
    client.gather(requests, (replies) => resolve(replies.filter(({ length }) => length > 0)));
  });
}

/** So that a script outlives a failover for every instance. A replica that is away fails nothing. */
async function repeatOnReplicas({ shared: { nodes }, account }: Client, call: Call): Promise<void> {
  const replicas = nodes.primaries.flatMap((primary) => nodes.replicasOf(primary));
  const sending = replicas.map(async (node) =>
    account?.askAndGiveBack(account.borrow(node), commandOf(call.args)),
  );
  await within(REPLICAS_MS, Promise.all(sending));
}

function isOpen(line: NodeLine | undefined): boolean {
  return !line || line.importing.size + line.migrating.size > 0;
}

/** The epochs are part of it, so that it also changes when a slot has gone and come back. */
export function layoutOf(lines: readonly (NodeLine | undefined)[]): string {
  const serving = lines.filter((line) => line?.slots.isEmpty !== true);
  return serving
    .map((line) => line && `${line.id} ${line.configEpoch} ${line.slots.toString()}`)
    .join();
}
