import type { Cluster } from '../cluster/cluster.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { asList, asText, type Command, type Reply } from '../connection/replies.js';
import { failure } from '../errors/rct-error.js';
import { listOf } from '../text/wording.js';
import {
  diskTroubles,
  writeRefusals,
  type Unfitness,
  type WriteRefusal,
} from '../topology/fitness/index.js';
import { keyInSlots } from '../topology/key-in-slot.js';
import {
  nameOf,
  isReachable,
  replicasOf,
  type ReachableNode,
  type Topology,
} from '../topology/topology.js';
import { Setback } from './setback.js';

// MIGRATE deletes keys, so a node that refuses writes refuses it too. Keys must be able to leave
// such a node, so rct lifts the setting for the instant of each MIGRATE, in one pipeline with it.

export interface Lift {
  readonly setting: string;
  readonly lifted: string;
  readonly own: string;
}

const LIFTS: Partial<Record<WriteRefusal['why'], Omit<Lift, 'own'>>> = {
  'min-replicas': { setting: 'min-replicas-to-write', lifted: '0' },
  'snapshot-failed': { setting: 'stop-writes-on-bgsave-error', lifted: 'no' },
};

/** Why a node would refuse MIGRATE. A full node does not. */
export function migrateRefusals({ report }: ReachableNode): WriteRefusal[] {
  return writeRefusals(report.info, report.settings).filter(({ why }) => why !== 'out-of-memory');
}

export function liftsFor(source: ReachableNode): Lift[] {
  return migrateRefusals(source).flatMap(({ why }) => liftOf(source, why) ?? []);
}

/** The reasons to refuse MIGRATE that rct cannot lift, as this user or at all. */
export async function unfitToSend(
  cluster: Cluster,
  topology: Topology,
  node: ReachableNode,
): Promise<Unfitness[]> {
  const refusals = migrateRefusals(node);
  if (refusals.length === 0) return [];
  const [trial, set] = await cluster.connection(node.id).pipeline([
    [
      'MIGRATE',
      '',
      0,
      '',
      'no-database',
      0,
      'KEYS',
      keyInSlots('rct:none', node.slots.isEmpty ? [0] : [...node.slots.lowest(1)]),
    ],
    ['CONFIG', 'SET', 'no-setting', ''],
  ]);
  // Where its settings are hidden, only the node's own answer tells whether it refuses.
  const isPastRefusals = trial instanceof ReplyError && trial.prefix === 'ERR';
  if (isPastRefusals && node.report.settings.size === 0) return [];
  const maySet = !(set instanceof ReplyError && set.unavailable);
  return [
    ...refusals
      .filter(({ why }) => !maySet || !liftOf(node, why))
      .map((refusal) => ({ kind: 'writes-refused', node, ...refusal }) as const),
    ...endangeredReplicas(topology, node),
  ];
}

/** Replicas with a failed disk, which live only because their primary takes no writes. */
export function endangeredReplicas(topology: Topology, node: ReachableNode): Unfitness[] {
  const replicas = migrateRefusals(node).length > 0 ? replicasOf(topology, node) : [];
  return replicas.filter(isReachable).flatMap(diskTroubles);
}

/** What a plan must say before keys leave this node, if anything. */
export function describeLifts(source: ReachableNode): string[] {
  const lifts = liftsFor(source);
  const settings = listOf(lifts.map(({ setting, own }) => `${setting} ${own}`));
  const warning = `${nameOf(source)} refuses writes, and so MIGRATE too, because of ${settings}. rct lifts that for the instant of each MIGRATE and sets it back. If rct is killed, check the setting.`;
  return lifts.length === 0 ? [] : [warning];
}

/** Gives the reply to the last of the commands. */
export async function sendLifted(
  {
    cluster,
    node,
    connection,
  }: { cluster: Cluster; node: ReachableNode; connection: NodeConnection },
  lifts: readonly Lift[],
  commands: readonly Command[],
): Promise<Reply> {
  if (lifts.length === 0) return (await connection.batch(commands)).at(-1) ?? null;
  const set = (valueOf: (lift: Lift) => string): Command[] =>
    lifts.map((lift) => ['CONFIG', 'SET', lift.setting, valueOf(lift)]);
  const replies = await connection
    .pipeline([
      ...lifts.map(({ setting }): Command => ['CONFIG', 'GET', setting]),
      ...set(({ lifted }) => lifted),
      ...commands,
      ...set(({ own }) => own),
    ])
    .catch(async (error: unknown) => {
      // The pipeline may have broken off between a lift and its end.
      owedBy(cluster).set(node.id, { node, lifts });
      await setBackLifts(cluster).catch(() => undefined);
      throw error;
    });
  const refused = replies.find((reply) => reply instanceof ReplyError);
  const found = (lift: Lift): string => {
    const reply = replies[lifts.indexOf(lift)];
    return reply instanceof ReplyError ? lift.own : asText(asList(reply)[1]);
  };
  if (lifts.some((lift) => found(lift) !== lift.own)) {
    // Someone has changed the setting meanwhile, and their value must stand.
    await connection.batch(set(found));
    throw new Setback(`the settings of ${connection.name} have changed`);
  }
  if (refused) throw refused;
  return replies.at(-1 - lifts.length) ?? null;
}

/** Ends the lifts that a broken connection may have left in force. */
export async function setBackLifts(cluster: Cluster): Promise<void> {
  for (const [id, { lifts }] of owedBy(cluster)) {
    await cluster
      .connection(id)
      .batch(lifts.map(({ setting, own }) => ['CONFIG', 'SET', setting, own]));
    owedBy(cluster).delete(id);
  }
}

/** The last try. A run must not end well while a node may take writes that it should refuse. */
export async function requireLiftsSetBack(cluster: Cluster): Promise<void> {
  await setBackLifts(cluster).catch(() => undefined);
  for (const { node, lifts } of owedBy(cluster).values()) {
    throw failure(
      'setting-not-restored',
      `rct lifted ${listOf(lifts.map(({ setting }) => setting))} on ${nameOf(node)} for a MIGRATE, and lost the connection before it could set that back.`,
      lifts.map(
        ({ setting, own }) =>
          `Unless that node has restarted, run CONFIG SET ${setting} ${own} on it.`,
      ),
    );
  }
}

type OwedLifts = Map<string, { node: ReachableNode; lifts: readonly Lift[] }>;
const owed = new WeakMap<Cluster, OwedLifts>();

function owedBy(cluster: Cluster): OwedLifts {
  const lifts: OwedLifts = owed.get(cluster) ?? new Map<string, never>();
  owed.set(cluster, lifts);
  return lifts;
}

function liftOf({ report }: ReachableNode, why: WriteRefusal['why']): Lift | undefined {
  const lift = LIFTS[why];
  const own = lift && report.settings.get(lift.setting);
  // A report from the instant of a lift shows the lifted value.
  return lift && own !== undefined && own !== lift.lifted ? { ...lift, own } : undefined;
}
