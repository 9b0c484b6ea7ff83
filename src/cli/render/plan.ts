import { describeStep, namerOf } from '../../planning/describe.js';
import type { Plan } from '../../planning/plan.js';
import type { Topology } from '../../topology/topology.js';
import { colors, labelled, wrap } from '../output.js';
import { worded } from '../spelling.js';
import { renderPlacement } from './placement.js';

/** The operations that choose for themselves which node goes where. */
const REARRANGING = ['apply', 'evacuate', 'spread'];

export function renderPlan(plan: Plan, topology?: Topology): string {
  const name = namerOf(plan);
  const steps = plan.steps.flatMap((step, index) => {
    const { title, details } = describeStep(step, name);
    return [`  ${index + 1}. ${wrap(title, 5)}`, ...details.map((line) => `       ${line}`)];
  });
  const losses = renderLosses(plan);
  const warnings = plan.warnings.filter((one) => !plan.withheldLoss?.some((loss) => loss === one));
  return [
    // A repair's plan can be long, and nobody who asks for a repair expects a loss.
    ...(plan.operation === 'fix' && losses.length > 0 ? [...losses, ''] : []),
    ...(steps.length > 0 ? [colors.bold(`Plan for ${plan.operation}:`), ...steps] : []),
    ...(topology && steps.length > 0 && REARRANGING.includes(plan.operation)
      ? ['', renderPlacement(plan, topology)]
      : []),
    ...plan.notes.map((text) => labelled('Note:', worded(text).remedy, colors.dim)),
    ...warnings.map((text) => labelled('Warning:', worded(text).remedy, colors.yellow)),
    ...losses,
  ].join('\n');
}

export function renderLosses({ dataLoss, withheldLoss = [] }: Plan): string[] {
  return [
    ...withheldLoss.map((text) => labelled('Would lose data:', text, colors.red)),
    ...dataLoss.map((text) => labelled('Data loss:', text, colors.red)),
  ];
}
