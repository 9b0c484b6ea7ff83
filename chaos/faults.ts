import { setTimeout as sleep } from 'node:timers/promises';
import { eventually } from '../test/support/eventually.js';
import { partition } from '../test/support/network.js';
import type { TestNode } from '../test/support/node.js';
import { NODE_TIMEOUT_MS, type Arena } from './arena.js';
import { electionsWon, type LossEvidence } from './loss-evidence.js';
import type { Random } from './random.js';
import type { RctRun } from './rct-run.js';
import type { Sickbay } from './sickbay.js';

export interface Scene {
  arena: Arena;
  random: Random;
  /** It is suspended. A fault resumes it as soon as it has struck. */
  run: RctRun;
  /** Most often a node that rct has just sent a command to, or about. */
  victim: TestNode;
  evidence: LossEvidence;
  sickbay: Sickbay;
  /** Gives up on the clients' writes that are under way, and sends none until `action` is done. */
  withoutWrites(action: () => Promise<unknown>): Promise<void>;
  /** Runs another operation to its end. */
  runRival(): Promise<unknown>;
  note(text: string): void;
}

type Faults = Record<string, (scene: Scene) => Promise<unknown>>;

/** These need nothing of the servers, so they can strike while another fault lasts. */
export const RCT_FAULTS: Faults = {
  'kill-rct': async ({ run }) => run.signal('SIGKILL'),

  'interrupt-rct': async ({ run, random }) =>
    run.signal(random.pick(['SIGINT', 'SIGTERM'] as const)),

  async 'second-rct'({ run, random, runRival }) {
    const rival = runRival();
    // Either it meets the first in the middle, or it races with the first one's end.
    if (random.chance(0.3)) run.signal('SIGCONT');
    await rival;
  },
};

/** These leave every node running, in the role that it had. */
export const QUICK_FAULTS: Faults = {
  async 'cut-connections'({ arena, victim, random }) {
    const types = random.chance(0.3) ? ['normal', 'slave'] : ['normal'];
    for (const node of random.chance(0.5) ? [victim] : arena.servers) {
      for (const type of types) await node.call('CLIENT', 'KILL', 'TYPE', type);
    }
  },

  async sickness({ arena, run, victim, sickbay, evidence }) {
    const { primaryId } = await victim.myself();
    const patient = arena.servers.find(({ id }) => id === primaryId) ?? victim;
    // A server that cannot save may stop itself.
    evidence.suspect(patient, await replicasOf(patient, arena));
    // An atomic job does not wait for rct, so rct must be awake to have its chance.
    if (!run.args.includes('migrate')) run.signal('SIGCONT');
    await sickbay.sicken(patient);
  },
};

/** These may change who leads a shard. Each returns once all nodes run and reach each other again. */
export const NODE_FAULTS: Faults = {
  async failover({ arena, run, victim, random, note }) {
    const own = await replicasOf(victim, arena);
    const replica = (await victim.myself()).role === 'replica' ? victim : random.pick(own);
    const chosen = replica ?? random.pick(await replicasOf(undefined, arena));
    if (!chosen) return note('no replica is there to promote');
    const election = watchElections([chosen]);
    note(
      `CLUSTER FAILOVER on ${chosen.address}: ${await chosen.text('CLUSTER', 'FAILOVER').catch(String)}`,
    );
    if (random.chance(0.5)) run.signal('SIGCONT');
    // The servers give up on a manual failover after 5 seconds.
    await election(6000);
  },

  async freeze({ arena, run, victim, random, withoutWrites, note }) {
    const isLong = random.chance(0.3);
    note(`freeze for ${isLong ? 'more' : 'less'} than the node timeout`);
    victim.freeze();
    run.signal('SIGCONT');
    await sleep(isLong ? 2.5 * NODE_TIMEOUT_MS : random.between(100, NODE_TIMEOUT_MS / 3));
    if (!isLong) return victim.thaw();
    // A primary that was replaced acknowledges writes until it hears so, with or without rct.
    await withoutWrites(async () => {
      victim.thaw();
      await sleep(NODE_TIMEOUT_MS / 2);
      // A replica can still win the election for as long as other nodes list it as failed.
      await eventually(() => isSafeFromElection(victim, arena), 5 * NODE_TIMEOUT_MS).catch(String);
    });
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
    const election = watchElections(replicas);
    evidence.suspect(victim, replicas);
    for (const replica of cutOff) replica.freeze();
    if (cutOff.length > 0) await victim.call('CLIENT', 'KILL', 'TYPE', 'slave');
    run.signal('SIGCONT');
    await sleep(random.between(0, cutOff.length > 0 ? 200 : 10));
    await victim.kill();
    for (const replica of cutOff) replica.thaw();
    if (awaitsFailover) await election(5 * NODE_TIMEOUT_MS);
    evidence.keepFiles();
    await victim.restart();
  },

  async partition({ arena, run, victim, random, evidence, note }) {
    const others = arena.servers.filter((server) => server !== victim);
    const replicas = await replicasOf(victim, arena);
    const strangers = random.shuffle(others.filter((server) => !replicas.includes(server)));
    const [shape, small, large] = random.pick<[string, TestNode[], TestNode[]?]>([
      ['from all', [victim]],
      ['from all', [victim]],
      ['from all but one', [victim], others.filter((server) => server !== strangers[0])],
      ['with its replicas', [victim, ...replicas]],
      ['with two others', [victim, ...strangers.slice(0, 2)]],
      ['from one other', [victim], strangers.slice(0, 1)],
    ]);
    const rest = large ?? arena.servers.filter((server) => !small.includes(server));
    const cut = random.pick(['both', 'both', 'packets', 'dialling'] as const);
    const [first, second] = random.shuffle([small, rest]);
    const isLong = random.chance(0.75);
    note(
      `cut ${shape} (${cut}), ${isLong ? 'long' : 'short'}: ${addresses(first)} | ${addresses(second)}`,
    );
    await suspectAll(arena, evidence);
    const election = watchElections(arena.servers);
    const { heal } = await partition(first, second, cut);
    // A failover that was under way may have changed the roles meanwhile.
    await suspectAll(arena, evidence);
    run.signal('SIGCONT');
    await election(isLong ? 2.5 * NODE_TIMEOUT_MS : random.between(100, NODE_TIMEOUT_MS / 2));
    evidence.keepFiles();
    await heal();
  },

  // The cluster sees nothing wrong with either node, and the replica falls ever further behind.
  async 'partition-then-crash'({ arena, run, victim, random, evidence, note }) {
    const { primaryId } = await victim.myself();
    const primary = arena.servers.find(({ id }) => id === primaryId) ?? victim;
    const replicas = await replicasOf(primary, arena);
    if (replicas.length === 0) return note('it has no replica to be cut from');
    const cut = random.pick(['both', 'packets'] as const);
    note(`cut ${primary.address} from its replicas (${cut}), then kill -9`);
    evidence.suspect(primary, replicas);
    const election = watchElections(replicas);
    const { heal } = await partition([primary], replicas, cut);
    run.signal('SIGCONT');
    await sleep(random.between(1500, 2500));
    await primary.kill();
    await election(5 * NODE_TIMEOUT_MS);
    await heal();
    evidence.keepFiles();
    await primary.restart();
  },
};

export const FAULTS = { ...QUICK_FAULTS, ...NODE_FAULTS, ...RCT_FAULTS };

/** Gives a function that waits until one of them has won an election since now, or time is up. */
function watchElections(nodes: TestNode[]) {
  const won = () => nodes.reduce((sum, node) => sum + electionsWon(node), 0);
  const before = won();
  return (timeoutMs: number) => eventually(() => won() > before, timeoutMs).catch(() => undefined);
}

async function isSafeFromElection(node: TestNode, arena: Arena) {
  const { slots } = await node.myself();
  if (slots.isEmpty) return true;
  const views = await Promise.all(arena.answering.map((server) => server.view()));
  const lines = views.flatMap(({ lines }) => lines.filter(({ id }) => id === node.id));
  return lines.every((line) => !line.flags.includes('fail') && !line.slots.isEmpty);
}

function addresses(nodes: TestNode[]) {
  return nodes.map(({ address }) => address).join(' ');
}

/** Either member of a pair may replace the other, since they may be swapping roles just now. */
async function suspectAll(arena: Arena, evidence: LossEvidence) {
  const members = await ownLines(arena);
  for (const [one, line] of members) {
    for (const [other, theirs] of members) {
      if (theirs.primaryId === one.id || line.primaryId === other.id)
        evidence.suspect(one, [other]);
      const isRival = !line.slots.isEmpty && `${line.slots}` === `${theirs.slots}`;
      if (isRival && line.configEpoch < theirs.configEpoch) evidence.suspectUnaware(one, other);
    }
  }
}

/** A server that cannot save may stop itself at any moment, and is then left out. */
async function ownLines(arena: Arena) {
  const running = arena.servers.filter(({ alive }) => alive);
  const lines = await Promise.all(running.map((server) => server.myself().catch(() => undefined)));
  return running.flatMap((server, at) => (lines[at] ? [[server, lines[at]] as const] : []));
}

/** By their own account. Without a primary, all replicas. */
async function replicasOf(primary: TestNode | undefined, arena: Arena) {
  return (await ownLines(arena))
    .filter(
      ([, { role, primaryId }]) => role === 'replica' && (!primary || primaryId === primary.id),
    )
    .map(([server]) => server);
}
