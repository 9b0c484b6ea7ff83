import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from '../../src/connection/replies.js';
import { eventually } from './eventually.js';
import type { TestNode } from './node.js';

/** Changes settings, and gives a function that puts them back. */
export async function reconfigure(node: TestNode, settings: Record<string, string | number>) {
  const before: [string, Buffer][] = [];
  for (const [name, value] of Object.entries(settings)) {
    const [, old] = (await node.call('CONFIG', 'GET', name)) as (Buffer | null)[];
    before.unshift([name, old ?? Buffer.of()]);
    await node.call('CONFIG', 'SET', name, value);
  }
  return async () => {
    for (const [name, value] of before) await node.call('CONFIG', 'SET', name, value);
  };
}

/** Makes a node answer MISCONF to writes, and gives a function that heals it. */
export async function breakSaving(node: TestNode) {
  const file = join(node.dir, 'dump.rdb');
  const saveEnds = async (status: string) => {
    // A primary that is demoted meanwhile stops itself, as no replica can refuse a write.
    await eventually(() => !node.alive || node.call('BGSAVE'));
    await eventually(async () => {
      if (!node.alive) return true;
      const { fields } = await node.info();
      const isIdle = fields.get('rdb_bgsave_in_progress') === '0';
      return isIdle && fields.get('rdb_last_bgsave_status') === status;
    });
  };
  rmSync(file, { force: true });
  mkdirSync(join(file, 'in-the-way'), { recursive: true });
  const restore = await reconfigure(node, { save: '3600 1000000' });
  await saveEnds('err');
  return async () => {
    rmSync(file, { recursive: true, force: true });
    await saveEnds('ok');
    await restore();
  };
}

/** Makes a primary answer NOREPLICAS to writes, and gives a function that heals it. */
export function demandReplicas(node: TestNode, amount = 9) {
  return reconfigure(node, { 'min-replicas-to-write': amount });
}

/** Makes a primary answer OOM to writes, and gives a function that heals it. */
export function exhaustMemory(node: TestNode) {
  return reconfigure(node, { 'maxmemory-policy': 'noeviction', maxmemory: 100_000 });
}

/** Starts a script that never ends, and waits until the node answers BUSY. */
export async function makeBusy(
  node: TestNode,
  command: Command = ['EVAL', 'while true do end', 0],
) {
  await node.call('CONFIG', 'SET', 'lua-time-limit', 20);
  node
    .connect()
    .send(command)
    .catch(() => undefined);
  await eventually(async () => `${await node.connection.pipeline([['PING']])}`.includes('BUSY'));
}
