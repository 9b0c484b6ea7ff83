import { quoteBytes } from '../text/wording.js';

const MOST_NAMED = 1000;

export interface Counts {
  /** Written to the cluster. */
  copied: number;
  /** In the cluster already, with the same value and expiry time. */
  identical: number;
  /** In the cluster already, and left as they are by `--on-conflict skip`. */
  skipped: number;
  /** Expired or deleted between the scan and the copy. */
  vanished: number;
  /** Removed from the source by `--move`. */
  deleted: number;
  /** Evicted while rct worked, by a server of the source and by one of the cluster. */
  evictedAtSource: number;
  evictedInCluster: number;
  /** Things that could not be copied or moved. */
  problems: number;
}

export interface Problem {
  readonly kind: 'key' | 'library' | 'database';
  /** A key is quoted as redis-cli reads it. */
  readonly name: string;
  /** A clause that follows the name. */
  readonly reason: string;
}

/** What has become of the keys so far. */
export class Tally {
  readonly counts: Counts = {
    copied: 0,
    identical: 0,
    skipped: 0,
    vanished: 0,
    deleted: 0,
    evictedAtSource: 0,
    evictedInCluster: 0,
    problems: 0,
  };
  /** The first thousand. */
  readonly problems: Problem[] = [];

  add(problem: Problem): void {
    if (this.counts.problems++ < MOST_NAMED) this.problems.push(problem);
  }

  addKey(key: Buffer, reason: string): void {
    this.add({ kind: 'key', name: quoteBytes(key, 1024), reason });
  }
}
