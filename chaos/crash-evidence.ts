import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Topology } from '../src/topology/topology.js';
import { eventually } from '../test/support/eventually.js';
import type { TestNode } from '../test/support/node.js';
import { VALUE } from './workload.js';

/**
 * Finds what replication had not copied when a primary crashed. A server appends a write to its
 * append-only file before it answers, and that survives kill -9. So the files say which values the
 * primary had taken, from clients or from a move, and which of them each replica had.
 */
export class CrashEvidence {
  private readonly sizesAtStart = new Map<string, number>();
  private crashedId = '';
  private crash?: { replica: TestNode; elections: number; uncopied: Set<string> }[];

  /** Make it while nothing is written and every replica has caught up. */
  constructor(nodes: TestNode[]) {
    for (const file of nodes.flatMap(dataFiles)) this.sizesAtStart.set(file, sizeOf(file));
  }

  /** Call it once the primary is dead, before it restarts. */
  async record(primary: TestNode, replicas: TestNode[]) {
    // A snapshot holds old values too, which the replica may have had before this round.
    const taken = this.valuesIn(dataFiles(primary).filter((file) => !file.includes('.base.')));
    [this.crashedId, this.crash] = [primary.id, []];
    for (const replica of replicas) {
      const elections = electionsWon(replica);
      // A replica sees the link close only after it has applied all that was sent on it.
      await eventually(async () => !(await replica.info()).linkUp, 10_000);
      const copied = this.valuesIn(dataFiles(replica));
      const uncopied = new Set([...taken].filter((value) => !copied.has(value)));
      this.crash.push({ replica, elections, uncopied });
    }
  }

  /** The values that may be lost: none, unless a replica that lacked them took over. */
  excusedValues() {
    const heir = this.crash?.find(({ replica, elections }) => electionsWon(replica) > elections);
    return heir?.uncopied ?? new Set<string>();
  }

  /** Whether the primary that crashed got this slot in the course of the round. */
  cameByMove(slot: number, atStart: Topology) {
    const node = atStart.byId.get(this.crashedId);
    return !atStart.byId.get(node?.primaryId ?? this.crashedId)?.slots.has(slot);
  }

  private valuesIn(files: string[]) {
    const added = (file: string) =>
      readFileSync(file).toString('latin1', this.sizesAtStart.get(file));
    return new Set(files.flatMap((file) => added(file).match(VALUE) ?? []));
  }
}

export function electionsWon(node: TestNode) {
  return node.log().split('Failover election won').length - 1;
}

function dataFiles(node: TestNode) {
  return readdirSync(node.dir, { recursive: true, encoding: 'utf8' })
    .filter((file) => /(^|\/)appendonly\.aof.*(?<!manifest)$/.test(file))
    .map((file) => join(node.dir, file));
}

function sizeOf(file: string) {
  return statSync(file, { throwIfNoEntry: false })?.size ?? 0;
}
