import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { formatPlanFile } from '../src/formats/plan-file.js';
import { planOf } from '../src/planning/plan.js';
import { nameOf, type Shard, type Topology } from '../src/topology/topology.js';
import type { TestNode } from '../test/support/node.js';
import type { Arena } from './arena.js';
import type { Random } from './random.js';

export type Engine = 'migrate' | 'atomic' | 'auto';

export interface Operation {
  args: string[];
  /** Commands in rct's --verbose log at which a fault may strike. */
  landmarks: RegExp[];
  /** The one node that is to get keys or be promoted, if there is just one. */
  receiver?: TestNode;
  /** Saves the plan anew, for when rct refuses it because the cluster has changed. */
  replan?(now: Topology): void;
}

export interface Situation {
  arena: Arena;
  topology: Topology;
  random: Random;
  engine: Engine;
  /** Where rct runs. */
  folder: string;
}

const MOVING: Record<Engine, RegExp[]> = {
  migrate: [/ IMPORTING /, / MIGRATING /, / MIGRATE /, / MIGRATE /, / SETSLOT \d+ NODE /],
  atomic: [/ MIGRATION IMPORT | MIGRATESLOTS /],
  auto: [/ MIGRATION IMPORT | MIGRATESLOTS | MIGRATE /],
};

/** Each gives undefined where the cluster's shape does not allow it. */
export const OPERATIONS: Record<string, (situation: Situation) => Operation | undefined> = {
  reshard(situation) {
    const { random } = situation;
    const [from, to] = random.shuffle(owners(situation));
    const amount = random.between(1, Math.min(1500, from.primary.slots.size >> 1));
    if (from.primary.slots.size < 1000) return undefined;
    const which = random.chance(0.7)
      ? ['--range', from.primary.slots.highest(amount).toString()]
      : ['--from', address(from), '--slots', `${amount >> 1 || 1}`];
    const args = ['reshard', entry(situation), '--to', address(to), ...which];
    return { ...moving(situation, args), receiver: situation.arena.serverOf(to.primary) };
  },

  rebalance(situation) {
    const weight = (shard: Shard) => `${address(shard)}=${situation.random.between(7, 13) / 10}`;
    const weights = owners(situation).flatMap((shard) => ['--weight', weight(shard)]);
    return moving(situation, ['rebalance', entry(situation), '--threshold', '0', ...weights]);
  },

  // The planners never have a shard both give and receive, but a saved plan can.
  chain(situation) {
    const { topology, random, folder } = situation;
    const primaries = random.shuffle(owners(situation)).map(({ primary }) => primary);
    const givers = random.chance(0.3) ? primaries : primaries.slice(0, -1);
    const amount = Math.min(
      random.between(500, 2500),
      ...givers.map(({ slots }) => slots.size >> 1),
    );
    const goals = givers.map(({ slots }, index) => ({
      to: primaries[(index + 1) % primaries.length].id,
      slots: slots.lowest(amount),
    }));
    const replan = (now: Topology) => {
      const moves = goals.flatMap((goal) => {
        const to = heirOf(goal.to, topology, now);
        return now.nodes
          .map(({ id, slots }) => ({ from: id, to, slots: slots.intersect(goal.slots) }))
          .filter(({ from, slots }) => from !== to && !slots.isEmpty);
      });
      const plan = planOf('rebalance', now, { steps: [{ kind: 'move-slots', moves }] });
      writeFileSync(join(folder, 'chain.json'), formatPlanFile(plan, now));
    };
    replan(topology);
    return { ...moving(situation, ['apply', 'chain.json']), replan };
  },

  'add-node'(situation) {
    const [spare] = situation.arena.spares;
    if (!spare) return undefined;
    const args = ['add-node', spare.address, entry(situation)];
    const shards = owners(situation);
    const operation =
      shards.length > 3 || shards.some(({ replicas }) => replicas.length === 0)
        ? { args: [...args, '--replica'], landmarks: [/ MEET /, / REPLICATE /] }
        : moving(situation, [...args, '--rebalance'], [/ MEET /]);
    return { ...operation, receiver: spare };
  },

  'del-node'(situation) {
    const shards = situation.random.shuffle(owners(situation));
    const landmarks = [/ FORGET /, / RESET /];
    if (shards.length > 3) {
      const [leaver, other] = shards.map(address);
      return moving(situation, ['del-node', other, leaver, '--drain'], landmarks);
    }
    const surplus = shards.find(({ replicas }) => replicas.length > 1)?.replicas[0];
    return surplus && { args: ['del-node', address(shards[0]), nameOf(surplus)], landmarks };
  },

  failover(situation) {
    const replica = situation.random.pick(owners(situation).flatMap(({ replicas }) => replicas));
    if (!replica) return undefined;
    const receiver = situation.arena.serverOf(replica);
    return { args: ['failover', nameOf(replica)], landmarks: [/ FAILOVER$/], receiver };
  },
};

/** Who leads a primary's shard now. One that crashed may have come back in another shard. */
export function heirOf(id: string, atStart: Topology, now: Topology) {
  const members = atStart.nodes.filter((node) => node.id === id || node.primaryId === id);
  return members.find((node) => now.byId.get(node.id)?.slots.isEmpty === false)?.id ?? id;
}

function moving({ engine, random }: Situation, args: string[], more: RegExp[] = []): Operation {
  // Whatever the fault, a verification must not raise a false alarm or disturb the move.
  const verify = random.chance(0.2) ? ['--verify'] : [];
  return {
    args: [...args, '--engine', engine, ...verify],
    landmarks: [...MOVING[engine], ...more],
  };
}

function owners({ topology }: Situation) {
  return topology.shards.filter(({ primary }) => !primary.slots.isEmpty);
}

function address({ primary }: Shard) {
  return nameOf(primary);
}

function entry({ topology, random }: Situation) {
  return nameOf(random.pick(topology.nodes));
}
