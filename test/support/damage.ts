import { execa } from 'execa';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import type { Command } from '../../src/connection/replies.js';
import { checkCluster } from '../../src/cluster/check.js';
import { fix, type FixRequest } from '../../src/operations/fix.js';
import { sessionOf } from '../../src/cluster/session.js';
import type { Plan } from '../../src/planning/plan.js';
import type { ChangeOptions, TestCluster } from './cluster.js';
import { eventually } from './eventually.js';
import type { TestNode } from './node.js';

export function setSlots(node: TestNode, slots: Iterable<number>, ...mark: string[]) {
  return node.connection.batch(
    [...slots].map((slot): Command => ['CLUSTER', 'SETSLOT', slot, ...mark]),
  );
}

/** Sends up to `most` keys of an open slot, as a tool that is about to be killed would. */
export async function migrateSome(from: TestNode, to: TestNode, slot: number, most: number) {
  const keys = (await from.call('CLUSTER', 'GETKEYSINSLOT', slot, most)) as Buffer[];
  const { user, password } = from.options;
  const auth = user ? ['AUTH2', user, password!] : [];
  if (keys.length > 0) {
    await from.call('MIGRATE', to.host, to.port, '', 0, 30_000, ...auth, 'KEYS', ...keys);
  }
}

/** Opens a slot on both sides, and moves some of its keys. */
export async function halfMove(from: TestNode, to: TestNode, slot: number, keys = 3) {
  await setSlots(to, [slot], 'IMPORTING', from.id);
  await setSlots(from, [slot], 'MIGRATING', to.id);
  await migrateSome(from, to, slot, keys);
}

/** Writes to a node in a slot that it imports. */
export function writeAsking(node: TestNode, ...command: Command) {
  return node.connection.batch([['ASKING'], command]);
}

/** Runs fix in this process, and asserts that check finds no error afterwards. */
export async function fixFully(
  cluster: TestCluster,
  request: FixRequest = {},
  options: ChangeOptions = {},
) {
  const result = await cluster.change(fix(request), options);
  const { findings } = await checkCluster(sessionOf(cluster.open()));
  const errors = findings.filter(({ severity }) => severity === 'error');
  expect(errors.map(({ message }) => message)).to.deep.equal([]);
  return result;
}

/** The kind of each step, or of its repair. */
export function kindsOf({ steps }: Pick<Plan, 'steps'>) {
  return steps.map((step) => (step.kind === 'repair' ? step.repair.kind : step.kind));
}

/** Puts rescued keys back as the docs say, with the CLI that came with the server. */
export async function replay(node: TestNode, file: string) {
  const { program } = node.server.spec;
  const cli = join(
    dirname(program),
    program.includes('valkey-server') ? 'valkey-cli' : 'redis-cli',
  );
  const { user, password } = node.options;
  const auth = user ? ['--user', user, '--pass', password!] : [];
  await execa(cli, ['-c', '-h', node.host, '-p', `${node.port}`, ...auth], { inputFile: file });
}

/** Waits until the one replica of each of these primaries has all its writes. */
export async function replicated(...primaries: TestNode[]) {
  for (const node of primaries) {
    await eventually(async () => {
      const { replicationOffset, fields } = await node.info();
      return fields.get('slave0')?.includes(`offset=${replicationOffset},`);
    });
  }
}
