import { asText } from '../../connection/replies.js';
import { pause, within } from '../../connection/wait.js';
import type { InfoFields } from '../../topology/info-fields.js';
import { parseInfoFields } from '../../topology/server-info.js';
import type { Client } from '../client/client.js';
import { ask, Failure } from '../nodes/account.js';
import type { Node } from '../nodes/nodes.js';
import { error, integer, isError, textOf } from '../resp/frames.js';
import { integerAt, NOT_AN_INTEGER, notSupported, type Answer, type Call } from './call.js';

const LONGEST_PAUSE_MS = 50;
const INFO_MS = 1000;
// More replicas than any primary has, for a millisecond.
const ASK_FOR_ACKS = ['WAIT', 1_000_000, 1] as const;

// A node's own WAIT knows only the writes of the socket that it comes on, and would hold up all who
// share that socket. So the proxy compares the offsets of replication itself.

/** The fewest replicas that have the client's writes, among the shards that it wrote to. */
export function wait(client: Client, { args }: Call): Answer {
  const [wanted, timeoutMs] = [integerAt(args, 1), integerAt(args, 2)];
  if (wanted === undefined) return NOT_AN_INTEGER;
  if (timeoutMs === undefined) return error('ERR timeout is not an integer or out of range');
  if (timeoutMs < 0) return error('ERR timeout is negative');
  return client.ifPermitted([['WAIT', 0, 1]], async () => {
    const { courier, shared } = client;
    const deadline = performance.now() + (timeoutMs || Infinity);
    const nodes = [...(courier.written ?? shared.nodes.inOrderOfHealth())];
    const counts = await Promise.all(nodes.map((node) => waitOn(client, node, wanted, deadline)));
    // The next WAIT is about these writes too, unless they have reached every replica or cannot.
    const unsettled = nodes.filter((node, at) => {
      return node.isPrimary && (counts[at] ?? 0) < shared.nodes.replicasOf(node).length;
    });
    courier.written = courier.written && unsettled.length > 0 ? new Set(unsettled) : undefined;
    return integer(counts.length > 0 ? Math.min(...counts) : 0);
  });
}

async function waitOn(
  client: Client,
  node: Node,
  wanted: number,
  deadline: number,
): Promise<number> {
  let target: number | undefined;
  let count = 0;
  for (let round = 0; ; round++) {
    const fields = await replicationOf(client, node);
    // Whether its successor has the writes is not known.
    if (!node.isPrimary || fields?.get('role') === 'slave') return 0;
    if (fields) {
      target ??= Number(fields.get('master_repl_offset'));
      count = offsetsOfReplicas(fields).filter((offset) => offset >= (target ?? 0)).length;
    }
    const leftMs = deadline - performance.now();
    if (count >= wanted || leftMs <= 0) return count;
    if (client.courier.isLeaving) throw new Failure(Buffer.alloc(0), true);
    // Otherwise a replica reports its offset only once a second.
    if (round === 0) void client.account?.askAndGiveBack(client.account.borrow(node), ASK_FOR_ACKS);
    await pause(Math.min(leftMs, LONGEST_PAUSE_MS, 2 ** round / 2));
  }
}

function offsetsOfReplicas(fields: InfoFields): number[] {
  return fields
    .numbered('slave')
    .filter(([, value]) => value.includes('state=online'))
    .map(([, value]) => Number(/offset=(\d+)/.exec(value)?.[1]));
}

/** Undefined while the node does not answer. */
async function replicationOf(client: Client, node: Node): Promise<InfoFields | undefined> {
  const command = ['INFO', 'replication'] as const;
  let text: string | undefined;
  const read = async (): Promise<void> => {
    const [own] = await node.member.send([command]);
    if (Buffer.isBuffer(own)) return void (text = asText(own));
    const link = client.account?.sharedLink(node);
    const reply = link && (await ask(link, [command]));
    if (!Buffer.isBuffer(reply)) return;
    if (isError(reply))
      throw new Failure(notSupported('WAIT', "neither rct's user nor yours may run INFO"));
    text = textOf(reply);
  };
  await within(INFO_MS, read());
  return text === undefined ? undefined : parseInfoFields(text);
}
