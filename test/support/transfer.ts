import { join } from 'node:path';
import type { ConnectionOptions } from '../../src/connection/options.js';
import type { Command } from '../../src/connection/replies.js';
import { sessionOf, type OperationEvent } from '../../src/cluster/session.js';
import { backup, type BackupRequest } from '../../src/transfer/backup.js';
import { importFrom, type ImportRequest } from '../../src/transfer/import.js';
import type { Transfer } from '../../src/transfer/job.js';
import { transfer } from '../../src/transfer/transfer.js';
import { tempDir } from './cleanup.js';
import type { TestCluster } from './cluster.js';
import type { TestNode } from './node.js';
import { verifyIn } from './sample-content.js';

export interface InProcess {
  access?: Partial<ConnectionOptions>;
  signal?: AbortSignal;
  onEvent?: (event: OperationEvent) => void;
  /** Runs between the plan and the first write. */
  atGate?: () => unknown;
}

export function transferInto(cluster: TestCluster, job: Transfer, options: InProcess = {}) {
  const handle = cluster.open(options.access);
  const gate = { mayOpen: true, pass: async () => (await options.atGate?.(), true) };
  return transfer(sessionOf(handle, options.onEvent, options.signal), job, gate).finally(() =>
    handle.close(),
  );
}

export function importInto(
  cluster: TestCluster,
  source: TestNode,
  request: Partial<ImportRequest> = {},
  options?: InProcess,
) {
  const job = importFrom({ from: [source.server.address], access: source.options, ...request });
  return transferInto(cluster, job, options);
}

export function backUp(cluster: TestCluster, request: BackupRequest, options: InProcess = {}) {
  const handle = cluster.open(options.access);
  return backup(sessionOf(handle, options.onEvent, options.signal), request).finally(() =>
    handle.close(),
  );
}

export async function fingerprintOf(cluster: TestCluster) {
  const save = join(tempDir(), 'fingerprint');
  await verifyIn(cluster, { save });
  return save;
}

export const library = (name: string, result = 1) =>
  `#!lua name=${name}\nredis.register_function('${name}_f', function() return ${result} end)`;

export async function hasFunctions(node: TestNode) {
  return (await node.connection.callIfAvailable('FUNCTION', 'LIST')) !== undefined;
}

/** A value of each type that is too large for one command. The stream has lost pending entries. */
export function largeContent(): Command[] {
  const series = Array.from({ length: 90 }, (_, n) => n + 1);
  const bulk = (n: number) => `${n}`.padEnd(64 * 1024, 'x');
  return [
    ['SETRANGE', Buffer.from('}large\xff', 'latin1'), 5 * 1024 * 1024, 'end'],
    ['RPUSH', 'large:list', ...series.map(bulk)],
    ['PEXPIREAT', 'large:list', 4102444800000],
    ['SADD', 'large:set', ...series.map(bulk)],
    ['ZADD', 'large:zset', ...series.flatMap((n) => [n / 3, bulk(n)])],
    ['HSET', 'large:hash', ...series.flatMap((n) => [n, bulk(n)])],
    ...series.map((n): Command => ['XADD', 'large:stream', `${n}-1`, 'n', bulk(n)]),
    ['XGROUP', 'CREATE', 'large:stream', 'readers', 0],
    ['XREADGROUP', 'GROUP', 'readers', 'one', 'STREAMS', 'large:stream', '>'],
    ['XCLAIM', 'large:stream', 'readers', 'two', 0, '5-1', 'RETRYCOUNT', 7, 'JUSTID'],
    ['XDEL', 'large:stream', '1-1', '40-1', '90-1'],
  ];
}
