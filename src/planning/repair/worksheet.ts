import type { Evidence } from '../../diagnosis/evidence.js';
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
export class Worksheet {
  /** The cluster after the steps so far. The nodes' reports are those from before. */
  topology: Topology;
  private readonly steps: Step[] = [];
  private readonly notes = new Set<string>();
  private readonly warnings = new Set<string>();
  private readonly dataLoss: string[] = [];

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

  note(text: string): void {
    this.notes.add(text);
  }

  warn(text: string): void {
    this.warnings.add(text);
  }

  /** States what a repair would lose, and gives whether it may be planned. */
  risk(loss: string): boolean {
    if (this.mayLoseData) this.dataLoss.push(loss);
    else this.warn(`Left out without --accept-data-loss: ${loss}`);
    return this.mayLoseData;
  }

  /** As counted before any repair. */
  keysOf(id: string, slot: number): number {
    return this.evidence.keyCounts?.get(id)?.get(slot) ?? 0;
  }

  toPlan(): Plan {
    const { steps, notes, warnings, dataLoss } = this;
    const parts = { steps, notes: [...notes], warnings: [...warnings], dataLoss };
    return planOf('fix', this.evidence.topology, parts);
  }
}
