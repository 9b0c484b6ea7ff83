// The fitness rule: can this node hold these keys and take writes, and if not, why?
export { describeUnfitness, explainAll, remedyFor, requireFit, UNFIT_CODES } from './explain.js';
export { databasesOf } from './mismatches.js';
export { diskTroubles, unfitToReceive } from './receive.js';
export {
  fillsAlike,
  isSick,
  losesKeys,
  neverElected,
  obstaclesToLead,
  unfitToFollow,
  unfitToLead,
  unfitToSync,
} from './replicas.js';
export { uncheckedFitness, uncheckedOn } from './unchecked.js';
export type { Unfitness, WriteRefusal } from './unfitness.js';
export { lacksReplicas, refusalsOf, unfitToWrite, unfitWithout, writeRefusals } from './writes.js';
