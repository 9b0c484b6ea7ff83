import { groupBy } from '../../collections/groups.js';
import { cheapest } from '../../collections/ranking.js';
import { sumOf } from '../../collections/totals.js';
import { required } from '../../errors/rct-error.js';
import { SLOT_COUNT } from '../../topology/slots.js';
import { isInSync, type ClusterNode, type Topology } from '../../topology/topology.js';
import { Headcount } from '../placement/crowding.js';
import { exchangeReplicas, Group } from '../placement/exchange.js';
import { placeCluster } from '../placement/new-cluster.js';
import { unjoined } from './one-cluster.js';
import { isStandby, statedWeight, type Goal, type Member } from './spec.js';

/** A shard as it will be. */
export interface PlannedShard {
  /** The node that holds or receives its slots. It may be on its way out, and so not a member. */
  readonly primary: ClusterNode;
  members: Member[];
}

/**
 * Puts each node of the file in a shard, changing as little as it can. Every choice favours what
 * an earlier run has begun, so that a run which was cut short is carried on, not undone.
 */
export function arrange(topology: Topology, goal: Goal): PlannedShard[] {
  const serving = goal.members.filter((member) => !isStandby(member));
  const isBare = topology.nodes.every(({ role, slots }) => role === 'primary' && slots.isEmpty);
  if (isBare && new Set(serving.map(weightOf)).size === 1) {
    return placeCluster(serving, goal.shards).map(({ primary, replicas }) => ({
      primary,
      members: [primary, ...replicas],
    }));
  }
  const arrangement = new Arrangement(topology, serving, goal);
  while (arrangement.shards.length < goal.shards) arrangement.found();
  arrangement.fill();
  return arrangement.shards;
}

class Arrangement {
  readonly shards: PlannedShard[];
  /** Nodes that are in no shard that stays. */
  private readonly idle: Set<Member>;
  private readonly strangers: ReadonlySet<string>;
  private readonly size: number;
  private readonly weightOfSlot: number;

  constructor(
    topology: Topology,
    private readonly serving: readonly Member[],
    goal: Goal,
  ) {
    this.size = goal.replicas + 1;
    this.idle = new Set(serving);
    this.strangers = new Set(
      unjoined(
        topology,
        serving.map(({ id }) => id),
      ),
    );
    const meanWeight = sumOf(serving, weightOf) / serving.length;
    this.weightOfSlot = (meanWeight * goal.shards) / SLOT_COUNT;
    const completeness = ({ members }: PlannedShard): number => Math.min(members.length, this.size);
    const keys = ({ primary }: PlannedShard): number => primary.report?.info.keys ?? 0;
    // Of too many shards, those go that the file has least of, and then those with the least data.
    this.shards = topology.shards
      .filter(({ primary }) => !primary.slots.isEmpty)
      .map(({ primary }) => ({ primary, members: this.idleWith(primary) }))
      .sort(
        (a, b) =>
          completeness(b) - completeness(a) ||
          keys(b) - keys(a) ||
          b.primary.slots.size - a.primary.slots.size,
      )
      .slice(0, goal.shards);
    for (const { members } of this.shards) for (const node of members) this.idle.delete(node);
  }

  /** Starts a shard, with an empty primary if there is one, and else with a spare replica. */
  found(): void {
    const primaries = new Headcount(this.shards.map(({ primary }) => primary));
    const candidates = this.available();
    const nodes = groupBy(this.serving, (node) => `${weightOf(node)}`);
    const shards = groupBy(this.shards, ({ members }) => `${statedWeight(members) ?? 1}`);
    // Nodes of one weight should fill shards of their own, not start one each.
    const isWanted = (weight: string): boolean =>
      (shards.get(weight)?.length ?? 0) * this.size < (nodes.get(weight)?.length ?? 0);
    const primary = required(
      cheapest(candidates, (node) => [
        Number(node.role === 'replica'),
        this.costOfTaking(node),
        node.role === 'replica'
          ? Number(!this.strangers.has(node.id))
          : -this.idleWith(node).length,
        Number(!isWanted(`${weightOf(node)}`)),
        primaries.costOf(node),
      ]),
      'a node for each shard',
    );
    const shard: PlannedShard = { primary, members: [] };
    for (const node of new Set([primary, ...this.idleWith(primary)])) this.move(node, shard);
    this.shards.push(shard);
  }

  /** Brings every shard up to size, and then deals out the nodes that are left. */
  fill(): void {
    const placed = new Set<Member>();
    for (let size = 1; size <= this.size; size++) {
      for (const shard of this.shards.filter(({ members }) => members.length < size)) {
        const costs = (node: Member): number[] => [
          this.costOfTaking(node),
          ...this.misfit(node, shard),
        ];
        const node = required(cheapest(this.available(), costs), 'enough nodes');
        this.move(node, shard);
        placed.add(node);
      }
    }
    for (const node of [...this.idle]) {
      const costs = (shard: PlannedShard): number[] => {
        const [clash = 0, ...rest] = this.misfit(node, shard);
        return [clash, shard.members.length, ...rest];
      };
      this.move(node, required(cheapest(this.shards, costs), 'a shard'));
      placed.add(node);
    }
    // A node that states a weight stays in the shard that it suits.
    const isLoose = (node: Member): boolean => placed.has(node) && weightOf(node) === 1;
    const groups = this.shards.map((shard) => {
      const group = new Group(shard.members.filter((node) => !isLoose(node)));
      for (const node of shard.members.filter(isLoose)) group.add(node);
      return { shard, group };
    });
    const plain = groups.filter(({ shard }) => (statedWeight(shard.members) ?? 1) === 1);
    exchangeReplicas(plain.map(({ group }) => group));
    for (const { shard, group } of plain) shard.members = [...group.fixed, ...group.loose];
  }

  /** The idle nodes, and the replicas that their shards can spare. */
  private available(): Member[] {
    const spare = this.shards.flatMap(({ primary, members }) =>
      members.length > this.size ? members.filter(({ id }) => id !== primary.id) : [],
    );
    return [...this.idle, ...spare];
  }

  /** A shard gives up a replica only if no node is idle, and keeps those that are in sync. */
  private costOfTaking(node: Member): number {
    return this.idle.has(node) ? 0 : isInSync(node) ? 2 : 1;
  }

  private misfit(node: Member, { primary, members }: PlannedShard): number[] {
    const stated = statedWeight(members);
    const clash = stated !== undefined && node.weight !== undefined && stated !== node.weight;
    // With no member left to state its weight, a shard's slots show what it was.
    const implied = primary.slots.size * this.weightOfSlot;
    const weight = members.length === 0 ? implied : (stated ?? 1);
    return [Number(clash), new Headcount(members).costOf(node), Math.abs(weight - weightOf(node))];
  }

  private idleWith({ id }: ClusterNode): Member[] {
    return [...this.idle].filter((node) => node.id === id || node.primaryId === id);
  }

  private move(node: Member, to: PlannedShard): void {
    if (!this.idle.delete(node)) {
      for (const shard of this.shards) shard.members = shard.members.filter((n) => n !== node);
    }
    to.members.push(node);
  }
}

function weightOf({ weight = 1 }: Member): number {
  return weight;
}
