import { nodesIn, planEvacuate, verdictOn, type Verdict } from '../planning/evacuate.js';
import type { Change, ChangeResult } from './change.js';

export interface Evacuation extends Change {
  /** Judges the cluster as it was last seen, not as it was planned. */
  verdict(result: ChangeResult): Verdict;
}

/** `place` is a host or a zone. */
export function evacuate(place: string): Evacuation {
  let there = new Set<string>();
  return {
    operation: 'evacuate',
    plan(topology) {
      there = nodesIn(topology, place);
      return planEvacuate(topology, there);
    },
    verdict: ({ shards }) => verdictOn(shards, there),
  };
}
