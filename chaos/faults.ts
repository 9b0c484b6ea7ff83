import { setTimeout as sleep } from 'node:timers/promises';
import { eventually } from '../test/support/eventually.js';
import type { TestNode } from '../test/support/node.js';
import { NODE_TIMEOUT_MS, type Arena } from './arena.js';
import { electionsWon, type CrashEvidence } from './crash-evidence.js';
import type { Random } from './random.js';
import type { RctRun } from './rct-run.js';
import type { Writers } from './workload.js';

export interface Scene {
  arena: Arena;
  random: Random;
  /** It is suspended. A fault resumes it as soon as it has struck. */
  run: RctRun;
  /** Most often a node that rct has just sent a command to, or about. */
  victim: TestNode;
  evidence: CrashEvidence;
  writers: Writers;
  /** Runs another operation to its end. */
  runRival(): Promise<unknown>;
  note(text: string): void;
}

/** Each returns once the servers are all running again. */
export const FAULTS: Record<string, (scene: Scene) => Promise<unknown>> = {
  'kill-rct': async ({ run }) => run.signal('SIGKILL'),

  'interrupt-rct': async ({ run, random }) =>
    run.signal(random.pick(['SIGINT', 'SIGTERM'] as const)),

  async 'second-rct'({ run, random, runRival }) {
    const rival = runRival();
    // Either it meets the first in the middle, or it races with the first one's end.
    if (random.chance(0.3)) run.signal('SIGCONT');
    await rival;
  },

  async failover({ arena, run, victim, random, note }) {
    const own = await replicasOf(victim, arena);
    const replica = (await victim.myself()).role === 'replica' ? victim : random.pick(own);
    const chosen = replica ?? random.pick(await replicasOf(undefined, arena));
    if (!chosen) return note('no replica is there to promote');
    const elections = electionsWon(chosen);
    note(
      `CLUSTER FAILOVER on ${chosen.address}: ${await chosen.text('CLUSTER', 'FAILOVER').catch(String)}`,
    );
    if (random.chance(0.5)) run.signal('SIGCONT');
    // The servers give up on a manual failover after 5 seconds.
    await eventually(() => electionsWon(chosen) > elections, 6000).catch(() => undefined);
  },

  async freeze({ run, victim, random, writers, note }) {
    const isLong = random.chance(0.3);
    note(`freeze for ${isLong ? 'more' : 'less'} than the node timeout`);
    victim.freeze();
    run.signal('SIGCONT');
    await sleep(isLong ? 2.5 * NODE_TIMEOUT_MS : random.between(100, NODE_TIMEOUT_MS / 3));
    if (!isLong) return victim.thaw();
    // A primary that was replaced acknowledges writes until it hears so, with or without rct.
    await writers.without(() => (victim.thaw(), sleep(NODE_TIMEOUT_MS / 2)));
  },

  async crash({ arena, run, victim, random, evidence, note }) {
    const replicas = await replicasOf(victim, arena);
    const awaitsFailover =
      replicas.length > 0 && !(await victim.myself()).slots.isEmpty && random.chance(0.7);
    // On loopback a replica is hardly ever behind, unless its link is cut first.
    const cutOff = awaitsFailover && random.chance(0.5) ? replicas : [];
    note(
      `kill -9 with ${cutOff.length} replicas cut off, restart ${awaitsFailover ? 'after a failover' : 'at once'}`,
    );
    const elections = () => replicas.reduce((sum, replica) => sum + electionsWon(replica), 0);
    const before = elections();
    for (const replica of cutOff) replica.freeze();
    if (cutOff.length > 0) await victim.call('CLIENT', 'KILL', 'TYPE', 'slave');
    run.signal('SIGCONT');
    await sleep(random.between(0, cutOff.length > 0 ? 200 : 10));
    await victim.kill();
    for (const replica of cutOff) replica.thaw();
    await evidence.record(victim, replicas);
    if (awaitsFailover) {
      await eventually(() => elections() > before, 5 * NODE_TIMEOUT_MS).catch(() => undefined);
    }
    await victim.restart();
  },

  async 'cut-connections'({ arena, victim, random }) {
    const types = random.chance(0.3) ? ['normal', 'slave'] : ['normal'];
    for (const node of random.chance(0.5) ? [victim] : arena.servers) {
      for (const type of types) await node.call('CLIENT', 'KILL', 'TYPE', type);
    }
  },
};

/** By their own account. Without a primary, all replicas. */
async function replicasOf(primary: TestNode | undefined, arena: Arena) {
  const lines = await Promise.all(arena.servers.map((server) => server.myself()));
  return arena.servers.filter(
    (_, index) =>
      lines[index].role === 'replica' && (!primary || lines[index].primaryId === primary.id),
  );
}
