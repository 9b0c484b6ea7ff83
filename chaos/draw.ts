import { whyNoPartitions } from '../test/support/network.js';
import { FAULTS } from './faults.js';
import { OPERATIONS, type Engine, type Situation } from './operations.js';
import type { Random } from './random.js';
import type { Sickness } from './sickbay.js';

/** Not a fault that strikes: the node that is to get keys is sick before rct starts. */
export const UNFIT = 'unfit-node';

/** Narrows the random choices. */
export interface Choices {
  operation?: string;
  /** One or two, with a comma. */
  fault?: string;
  engine?: Engine;
  sickness?: Sickness;
}

const DRAWN_TWICE = ['partition', 'sickness'];

/** In the order in which they strike. */
export function drawFaults(random: Random, { fault }: Choices) {
  const names = Object.keys(FAULTS);
  const inOrder = (faults: string[]) => faults.sort((a, b) => names.indexOf(a) - names.indexOf(b));
  if (fault) return inOrder(fault.split(','));
  if (random.chance(0.12)) return [UNFIT];
  const possible = [...names, ...DRAWN_TWICE].filter(
    (name) => !(name.startsWith('partition') && whyNoPartitions()),
  );
  const [first, second] = [random.pick(possible), random.pick(possible)];
  return inOrder(random.chance(0.3) && second !== first ? [first, second] : [first]);
}

/** The wanted operation or, where the cluster's shape does not allow that one, any other. */
export function drawOperation(situation: Situation, wanted?: string, needsReceiver = false) {
  for (const name of [wanted ?? [], situation.random.shuffle(Object.keys(OPERATIONS))].flat()) {
    const operation = OPERATIONS[name](situation);
    if (operation && (operation.receiver || !needsReceiver)) return { name, ...operation };
  }
  throw new Error('no operation is possible');
}
