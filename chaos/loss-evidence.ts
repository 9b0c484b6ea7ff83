import { linkSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../test/support/cleanup.js';
import type { TestNode } from '../test/support/node.js';
import { MARK, marksSoFar } from './marks.js';

interface KeptFile {
  node: TestNode;
  path: string;
  /** Where this round's writes begin. */
  start: number;
  isSnapshot: boolean;
}

/**
 * Finds what replication had not copied when a primary was replaced. A server appends a write to
 * its append-only file before it answers, and that survives kill -9. So the files say which marks
 * the primary had taken, from clients or from a move, and which of them its heir had.
 */
export class LossEvidence {
  readonly isOld = marksSoFar();
  /** Each mark that a replaced primary had taken and its heir had not, with that primary. */
  readonly uncopied = new Map<string, TestNode>();
  /** The nodes that won an election before the faults were over. */
  elected: TestNode[] = [];
  private readonly electionsAtStart: number[];
  private readonly folder = tempDir();
  private readonly files = new Map<number, KeptFile>();
  private readonly suspects: { primary: TestNode; replica: TestNode; elections: number }[] = [];
  private readonly taken = new Map<TestNode, Set<string>>();

  /** Make it while nothing is written and every replica has caught up. */
  constructor(private readonly nodes: TestNode[]) {
    this.electionsAtStart = nodes.map(electionsWon);
    this.keepFiles();
    for (const file of this.files.values()) file.start = statSync(file.path).size;
  }

  /** Call it before a fault that may have the primary replaced. */
  suspect(primary: TestNode, replicas: TestNode[]) {
    for (const replica of replicas) {
      this.suspects.push({ primary, replica, elections: electionsWon(replica) });
    }
  }

  /** The heir won its election in this round, and a cut has kept the news from the primary. */
  suspectUnaware(primary: TestNode, heir: TestNode) {
    const elections = this.electionsAtStart[this.nodes.indexOf(heir)];
    this.suspects.push({ primary, replica: heir, elections });
  }

  /** Call it before a replaced primary comes back, since it deletes its files as it syncs. */
  keepFiles() {
    for (const node of this.nodes) {
      for (const file of dataFiles(node)) {
        const inode = statSync(file, { throwIfNoEntry: false })?.ino;
        if (inode === undefined || this.files.has(inode)) continue;
        const path = join(this.folder, `${inode}`);
        try {
          linkSync(file, path);
          this.files.set(inode, { node, path, start: 0, isSnapshot: file.includes('.base.') });
        } catch (error) {
          if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
        }
      }
    }
  }

  /** Call it when the faults are over. What is lost after that has no excuse. */
  close() {
    this.keepFiles();
    this.elected = this.nodes.filter((node, at) => electionsWon(node) > this.electionsAtStart[at]);
    const replaced = this.suspects.filter(
      ({ replica, elections }) => electionsWon(replica) > elections,
    );
    if (replaced.length === 0) return;
    // A snapshot holds old values too, which the node may have had before this round.
    for (const node of this.nodes) this.taken.set(node, this.marksOf(node, false));
    for (const { primary, replica } of replaced) {
      const copied = this.marksOf(replica, true);
      for (const mark of this.taken.get(primary)!) {
        if (!copied.has(mark)) this.uncopied.set(mark, primary);
      }
    }
  }

  /** Whether an uncopied mark was written elsewhere first, and so reached its primary by a move. */
  cameByMove(mark: string) {
    const primary = this.uncopied.get(mark);
    const isKin = (node: TestNode) =>
      node === primary ||
      this.suspects.some((one) => one.primary === primary && one.replica === node);
    return (
      this.isOld(mark) || [...this.taken].some(([node, marks]) => !isKin(node) && marks.has(mark))
    );
  }

  private marksOf(node: TestNode, withSnapshots: boolean) {
    const files = [...this.files.values()].filter(
      (file) => file.node === node && (withSnapshots || !file.isSnapshot),
    );
    const added = ({ path, start }: KeptFile) => readFileSync(path).toString('latin1', start);
    return new Set(files.flatMap((file) => added(file).match(MARK) ?? []));
  }
}

export function electionsWon(node: TestNode) {
  return node.log().split('Failover election won').length - 1;
}

function dataFiles(node: TestNode) {
  return readdirSync(node.dir, { recursive: true, encoding: 'utf8' })
    .filter((file) => /(^|\/)(temp-)?appendonly\.aof.*(?<!manifest)$/.test(file))
    .map((file) => join(node.dir, file));
}
