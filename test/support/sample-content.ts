import { fileURLToPath } from 'node:url';
import type { Command } from '../../src/connection/replies.js';
import { sessionOf } from '../../src/cluster/session.js';
import { verify, type VerifyRequest } from '../../src/verify/verify.js';
import type { ConnectionOptions } from '../../src/connection/options.js';
import { keySlot } from '../../src/topology/key-slot.js';
import type { TestCluster } from './cluster.js';

/** The fingerprint of `sampleContent`. */
export const SAMPLE_FINGERPRINT = fileURLToPath(
  new URL('../../fixtures/sample.fingerprint', import.meta.url),
);

const YEAR_2100 = 4102444800000;
const series = (amount: number) => Array.from({ length: amount }, (_, n) => n);

/** Every type, small and large. `reversed` gives the same content, inserted the other way round. */
export function sampleContent(reversed = false): Command[] {
  const order = <T>(items: T[]) => (reversed ? items.toReversed() : items);
  const scores = ['0.1', '-0', '1e300', '-inf', 'inf', '3', '1e-7', '12345678901234567890'];
  return [
    ['SET', 'text', 'plain'],
    ['SET', 'empty', ''],
    ['SET', 'number', 42],
    ['SET', Buffer.from('bin\0\xff\r\n', 'latin1'), Buffer.from([0, 255, 13, 10])],
    ['SETRANGE', 'long', 2 * 1024 * 1024 - 3, 'end'],
    ['SET', 'expiring', 'soon'],
    ['PEXPIREAT', 'expiring', YEAR_2100],
    ...[3, 1500].flatMap((size): Command[] => [
      ['RPUSH', `list:${size}`, ...series(size)],
      ['SADD', `set:${size}`, ...order(series(size))],
      ['HSET', `hash:${size}`, ...order(series(size)).flatMap((n) => [`f${n}`, `v${n}`])],
      ['ZADD', `zset:${size}`, ...order(series(size)).flatMap((n) => [n / 7, `m${n}`])],
    ]),
    ['ZADD', 'scores', ...order(scores).flatMap((score) => [score, `is ${score}`])],
    ...series(40).map((n): Command => ['XADD', 'stream', `1-${n + 1}`, 'n', n]),
    ['XDEL', 'stream', '1-40'],
    ['XGROUP', 'CREATE', 'stream', 'readers', '0'],
    ['XREADGROUP', 'GROUP', 'readers', 'one', 'COUNT', 20, 'STREAMS', 'stream', '>'],
    ['XGROUP', 'CREATE', 'empty-stream', 'waiting', '$', 'MKSTREAM'],
  ];
}

/** Sends each command to the owner of its key. */
export async function write(cluster: TestCluster, ...commands: Command[]) {
  const { nodes } = await cluster.observe();
  for (const command of commands) {
    const at = command[0] === 'XGROUP' ? 2 : command.indexOf('STREAMS') + 1 || 1;
    const slot = keySlot(command[at] as string | Buffer);
    await cluster.node(nodes.find((node) => node.slots.has(slot))!.id).connection.send(command);
  }
}

export async function flush(cluster: TestCluster) {
  await Promise.all(cluster.primaries.map((node) => node.call('FLUSHALL')));
}

export function verifyIn(
  cluster: TestCluster,
  request: VerifyRequest = {},
  access: Partial<ConnectionOptions> = {},
) {
  const handle = cluster.open(access);
  return verify(sessionOf(handle), request).finally(() => handle.close());
}

/** The slots in which the cluster differs from a fingerprint. */
export async function differingSlots(
  cluster: TestCluster,
  against: string,
  access?: Partial<ConnectionOptions>,
) {
  const { compared } = await verifyIn(cluster, { against }, access);
  return compared!.differences.map(({ slot }) => slot);
}
