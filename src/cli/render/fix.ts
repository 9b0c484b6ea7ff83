import { run, SAME_CLUSTER } from '../../errors/remedy.js';
import { count } from '../../text/wording.js';
import type { FixResult } from '../../operations/fix.js';
import { colors, wrap } from '../output.js';
import { worded } from '../spelling.js';
import { renderChange, withLossesLast } from './change.js';
import { renderCheck } from './check.js';

/** What was done, and what check still finds. */
export function renderFix(result: FixResult): string {
  return withLossesLast(renderOutcome(result), result.plan);
}

function renderOutcome(result: FixResult): string {
  if (result.status === 'planned') return renderChange(result);
  const errors = result.findings.filter(({ severity }) => severity === 'error');
  const warnings = result.findings.length - errors.length;
  const lines = [
    result.status === 'done'
      ? renderChange(result)
      : errors.length > 0
        ? "There is nothing that fix can repair in the cluster's present state."
        : 'Nothing to repair.',
    '',
    renderCheck({
      ...result,
      ok: errors.length === 0,
      findings: errors,
      outages: [],
      unchecked: [],
    }),
  ];
  const seeWarnings = run(`To see ${count(warnings, 'warning')}`, 'check', SAME_CLUSTER);
  if (warnings > 0) lines.push(colors.dim(wrap(worded(seeWarnings).remedy)));
  return lines.join('\n');
}
