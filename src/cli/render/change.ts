import { count, formatDuration } from '../../text/wording.js';
import { replayOtherCopies, type ChangeResult } from '../../operations/change.js';
import { namerOf } from '../../planning/describe.js';
import type { Plan } from '../../planning/plan.js';
import { colors, DRY_RUN, wrap } from '../output.js';
import { worded } from '../spelling.js';
import { renderLosses } from './plan.js';
import { renderShards } from './shards.js';
import { renderVerification } from './verification.js';

/** A loss of data comes last, where the eye lands. */
export function withLossesLast(text: string, plan: Plan): string {
  const losses = renderLosses(plan);
  return [text, ...(losses.length > 0 ? ['', ...losses] : [])].join('\n');
}

/** What follows the plan: the cluster as it is now, and what was done. */
export function renderChange(result: ChangeResult): string {
  const { status, plan, movedSlots, movedKeys, failovers, rescueFiles } = result;
  if (status === 'planned') return DRY_RUN;
  if (status === 'unchanged') {
    return plan.warnings.length > 0
      ? "Nothing to do in the cluster's present state."
      : 'Nothing to do: the cluster is already as asked.';
  }
  const name = namerOf(plan);
  const lines = [
    ...(movedSlots > 0
      ? [`Moved ${count(movedSlots, 'slot')} with ${count(movedKeys, 'key')}.`]
      : []),
    ...failovers.map(
      ({ node, durationMs }) => `${name(node)} became a primary in ${formatDuration(durationMs)}.`,
    ),
    ...rescueFiles.map((path) => worded(replayOtherCopies(path)).remedy),
  ];
  const done = `Done in ${formatDuration(result.durationMs)}. Every reachable node agrees.`;
  return [
    '',
    renderShards(result.shards),
    '',
    ...lines.map((line) => wrap(line, 2)),
    ...(result.verification ? renderVerification(result.verification) : []),
    result.verification?.ok === false ? done : colors.green(done),
  ].join('\n');
}
