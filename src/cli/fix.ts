import { count } from '../errors/wording.js';
import { fixCluster, type FixResult } from '../operations/fix.js';
import type { ChangeFlags } from './change.js';
import { gateFor } from './gate.js';
import { moveOptionsOf } from './move-flags.js';
import { colors, print, wrap } from './output.js';
import { renderChange } from './render/change.js';
import { renderCheck } from './render/check.js';
import { withSession, type Seeds } from './session.js';
import { verifyModeOf } from './verify-flags.js';

/** Takes the repairs through the gate, and prints what remains unless the output is JSON. */
export async function runFix(address: Seeds, flags: ChangeFlags): Promise<FixResult> {
  const result = await withSession(address, flags, (session, reporter) => {
    const [gate, moving] = [gateFor(flags, reporter), moveOptionsOf(flags)];
    const changing = { ...session, gate, moving, verifying: verifyModeOf(flags) };
    return fixCluster(changing, { acceptDataLoss: flags['accept-data-loss'] });
  });
  if (!flags.json) print(renderFix(result));
  return result;
}

function renderFix(result: FixResult): string {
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
