import type { Evidence } from '../../diagnosis/evidence.js';
import { distinct, type Remark } from '../../errors/remedy.js';
import {
  isReachable,
  primariesOf,
  type ReachableNode,
  type Topology,
} from '../../topology/topology.js';
import { planOf, type Plan, type Step } from '../plan.js';
import { simulate } from '../simulate.js';
import type { Repair } from './repair.js';

/** A plan for `fix` while it is being written. Each part plans on what the ones before it leave. */
export class RepairPlanBuilder {
  /** The cluster after the steps so far. The nodes' reports are those from before. */
  topology: Topology;
  private readonly steps: Step[] = [];
  private readonly concerns: string[] = [];
  private readonly notes: Remark[] = [];
  private readonly warnings: Remark[] = [];
  private readonly dataLoss: string[] = [];
  private readonly withheldLoss: string[] = [];

  constructor(
    readonly evidence: Evidence,
    private readonly mayLoseData: boolean,
  ) {
    this.topology = evidence.topology;
  }

  get livePrimaries(): ReachableNode[] {
    return primariesOf(this.topology).filter(isReachable);
  }

  add(...steps: Step[]): void {
    this.topology = simulate(this.topology, steps);
    this.steps.push(...steps);
  }

  /** One that has no slots to act on is left out. */
  repair(repair: Repair): void {
    if (!('slots' in repair && repair.slots.isEmpty)) this.add({ kind: 'repair', repair });
  }

  /** The run also waits for these nodes, which no step names. */
  awaitSettling(nodes: readonly ReachableNode[]): void {
    this.concerns.push(...nodes.map(({ id }) => id));
  }

  note(text: Remark): void {
    this.notes.push(text);
  }

  warn(text: Remark): void {
    this.warnings.push(text);
  }

  /** States what a repair would lose, and gives whether it may be planned. */
  risk(loss: string): boolean {
    if (this.mayLoseData) this.dataLoss.push(loss);
    else
      this.withheldLoss.push(
        `This repair is skipped, because it needs --accept-data-loss: ${loss}`,
      );
    return this.mayLoseData;
  }

  /** As counted before any repair. */
  keysOf(id: string, slot: number): number {
    return this.evidence.keyCounts?.get(id)?.get(slot) ?? 0;
  }

  toPlan(): Plan {
    const { steps, concerns, dataLoss, withheldLoss } = this;
    const [notes, warnings] = [distinct(this.notes), distinct([...withheldLoss, ...this.warnings])];
    const parts = { steps, concerns, notes, warnings, dataLoss, withheldLoss };
    return planOf('fix', this.evidence.topology, parts);
  }
}
