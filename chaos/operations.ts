import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { formatPlanFile } from '../src/formats/plan-file.js';
import { planOf } from '../src/planning/plan.js';
import { nameOf, type Shard, type Topology } from '../src/topology/topology.js';
import type { Arena } from './arena.js';
import type { Random } from './random.js';

export type Engine = 'migrate' | 'atomic';

export interface Operation {
  args: string[];
  /** Commands in rct's --verbose log at which a fault may strike. */
  landmarks: RegExp[];
  /** Saves the plan anew, for when rct refuses it because the cluster has changed. */
  replan?(now: Topology): void;
}

export interface Setting {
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
};

/** Each gives undefined where the cluster's shape does not allow it. */
export const OPERATIONS: Record<string, (setting: Setting) => Operation | undefined> = {
  reshard(setting) {
    const { random } = setting;
    const [from, to] = random.shuffle(owners(setting));
    const amount = random.between(1, Math.min(1500, from.primary.slots.size >> 1));
    if (from.primary.slots.size < 1000) return undefined;
    const which = random.chance(0.7)
      ? ['--range', from.primary.slots.highest(amount).toString()]
      : ['--from', address(from), '--slots', `${amount >> 1 || 1}`];
    return moving(setting, ['reshard', entry(setting), '--to', address(to), ...which]);
  },

  rebalance(setting) {
    const weight = (shard: Shard) => `${address(shard)}=${setting.random.between(7, 13) / 10}`;
    const weights = owners(setting).flatMap((shard) => ['--weight', weight(shard)]);
    return moving(setting, ['rebalance', entry(setting), '--threshold', '0', ...weights]);
  },

  // The planners never have a shard both give and receive, but a saved plan can.
  chain(setting) {
    const { topology, random, folder } = setting;
    const primaries = random.shuffle(owners(setting)).map(({ primary }) => primary);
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
    return { ...moving(setting, ['apply', 'chain.json']), replan };
  },

  'add-node'(setting) {
    const [spare] = setting.arena.spares;
    if (!spare) return undefined;
    const args = ['add-node', spare.address, entry(setting)];
    const shards = owners(setting);
    return shards.length > 3 || shards.some(({ replicas }) => replicas.length === 0)
      ? { args: [...args, '--replica'], landmarks: [/ MEET /, / REPLICATE /] }
      : moving(setting, [...args, '--rebalance'], [/ MEET /]);
  },

  'del-node'(setting) {
    const shards = setting.random.shuffle(owners(setting));
    const landmarks = [/ FORGET /, / RESET /];
    if (shards.length > 3) {
      const [leaver, other] = shards.map(address);
      return moving(setting, ['del-node', other, leaver, '--drain'], landmarks);
    }
    const surplus = shards.find(({ replicas }) => replicas.length > 1)?.replicas[0];
    return surplus && { args: ['del-node', address(shards[0]), nameOf(surplus)], landmarks };
  },

  failover(setting) {
    const replica = setting.random.pick(owners(setting).flatMap(({ replicas }) => replicas));
    return replica && { args: ['failover', nameOf(replica)], landmarks: [/ FAILOVER$/] };
  },
};

/** Who leads a primary's shard now. One that crashed may have come back in another shard. */
export function heirOf(id: string, atStart: Topology, now: Topology) {
  const members = atStart.nodes.filter((node) => node.id === id || node.primaryId === id);
  return members.find((node) => now.byId.get(node.id)?.slots.isEmpty === false)?.id ?? id;
}

function moving({ engine, random }: Setting, args: string[], more: RegExp[] = []): Operation {
  // Whatever the fault, a verification must not raise a false alarm or disturb the move.
  const verify = random.chance(0.2) ? ['--verify'] : [];
  return {
    args: [...args, '--engine', engine, ...verify],
    landmarks: [...MOVING[engine], ...more],
  };
}

function owners({ topology }: Setting) {
  return topology.shards.filter(({ primary }) => !primary.slots.isEmpty);
}

function address({ primary }: Shard) {
  return nameOf(primary);
}

function entry({ topology, random }: Setting) {
  return nameOf(random.pick(topology.nodes));
}
