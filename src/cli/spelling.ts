import { wordFinding, type Finding, type WordedFinding } from '../diagnosis/finding.js';
import type { Remark, Remedies } from '../errors/remedy.js';
import { BARE, wordRemedies, type Spelling, type Worded } from '../errors/spelling.js';

// A process runs one command line, so it has one caller.
let spelling = BARE;

/** From now on, remedies are written for this caller. */
export function spellAs(callers: Spelling): void {
  spelling = callers;
}

export function worded(remedies: Remedies): Worded {
  return wordRemedies(remedies, spelling);
}

/** A result as `--json` prints it. */
export function withWordedFindings<T extends { findings: readonly Finding[] }>(
  result: T,
): Omit<T, 'findings'> & { findings: WordedFinding[] } {
  return { ...result, findings: result.findings.map((found) => wordFinding(found, spelling)) };
}

/** A plan as `--json` prints it and a file holds it, where notes and warnings are text. */
export function withWordedRemarks<T extends Record<'notes' | 'warnings', readonly Remark[]>>(
  plan: T,
): T {
  const textOf = (remark: Remark): string => worded(remark).remedy;
  return { ...plan, notes: plan.notes.map(textOf), warnings: plan.warnings.map(textOf) };
}
