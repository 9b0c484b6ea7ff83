import { refusal, type RctError } from '../errors/rct-error.js';
import { run, SAME_CLUSTER } from '../errors/remedy.js';
import type { SlotSet } from '../topology/slots.js';
import { shortId, topologyOf, type ClusterNode, type Topology } from '../topology/topology.js';

/** A topology that is being changed on paper. Its nodes keep the reports from before. */
export class SimulatedCluster {
  private readonly byId: Map<string, ClusterNode>;

  constructor(private readonly start: Topology) {
    this.byId = new Map(start.byId);
  }

  get nodes(): ClusterNode[] {
    return [...this.byId.values()];
  }

  has(id: string): boolean {
    return this.byId.has(id);
  }

  node(id: string): ClusterNode {
    const node = this.byId.get(id);
    if (!node) throw unsoundPlan(`node ${shortId(id)} is not in the cluster`);
    return node;
  }

  update(id: string, changes: Partial<ClusterNode>): void {
    this.byId.set(id, { ...this.node(id), ...changes });
  }

  closeSlots(id: string, slots: SlotSet): void {
    const { migrating, importing } = this.node(id);
    const without = (marks: ReadonlyMap<number, string>): Map<number, string> =>
      new Map([...marks].filter(([slot]) => !slots.has(slot)));
    this.update(id, { migrating: without(migrating), importing: without(importing) });
  }

  remove(id: string): void {
    this.byId.delete(id);
  }

  toTopology(): Topology {
    return topologyOf(this.nodes, this.start.entryId);
  }
}

export function unsoundPlan(reason: string): RctError {
  return refusal(
    'unsound-plan',
    `The plan is not valid: ${reason}.`,
    run(
      'Make a new plan. If rct made this one just now, please report it with the output of',
      'info',
      SAME_CLUSTER,
      '--json',
    ),
  );
}
