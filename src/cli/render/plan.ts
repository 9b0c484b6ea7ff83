import { describeStep, namerOf } from '../../planning/describe.js';
import type { Plan } from '../../planning/plan.js';
import type { Topology } from '../../topology/topology.js';
import { colors, labelled, wrap } from '../output.js';
import { renderPlacement } from './placement.js';

/** The operations that choose for themselves which node goes where. */
const REARRANGING = ['apply', 'evacuate', 'spread'];

export function renderPlan(plan: Plan, topology?: Topology): string {
  const name = namerOf(plan);
  const steps = plan.steps.flatMap((step, index) => {
    const { title, details } = describeStep(step, name);
    return [`  ${index + 1}. ${wrap(title, 5)}`, ...details.map((line) => `       ${line}`)];
  });
  return [
    ...(steps.length > 0 ? [colors.bold(`Plan for ${plan.operation}:`), ...steps] : []),
    ...(topology && steps.length > 0 && REARRANGING.includes(plan.operation)
      ? ['', renderPlacement(plan, topology)]
      : []),
    ...plan.notes.map((text) => labelled('Note:', text, colors.dim)),
    ...plan.warnings.map((text) => labelled('Warning:', text, colors.yellow)),
    ...plan.dataLoss.map((text) => labelled('Data loss:', text, colors.red)),
  ].join('\n');
}
