import { count } from '../../errors/wording.js';
import type { FixResult } from '../../operations/fix.js';
import { colors, wrap } from '../output.js';
import { renderChange } from './change.js';
import { renderCheck } from './check.js';

/** What was done, and what check still finds. */
export function renderFix(result: FixResult): string {
  if (result.status === 'planned') return renderChange(result);
  const errors = result.findings.filter(({ severity }) => severity === 'error');
  const warnings = result.findings.length - errors.length;
  const lines = [
    result.status === 'done'
      ? renderChange(result)
      : errors.length > 0
        ? 'There is nothing that fix can repair as things stand.'
        : 'Nothing to repair.',
    '',
    renderCheck({ ...result, ok: errors.length === 0, findings: errors, outages: [] }),
  ];
  if (warnings > 0) lines.push(colors.dim(wrap(`rct check shows ${count(warnings, 'warning')}.`)));
  if (result.rescueFiles.length > 0) {
    lines.push('', 'To put the saved copies back: redis-cli -c -h HOST -p PORT < FILE');
  }
  return lines.join('\n');
}
