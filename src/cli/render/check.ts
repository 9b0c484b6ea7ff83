import { groupBy } from '../../collections/groups.js';
import type { Finding } from '../../diagnosis/finding.js';
import type { Outage } from '../../diagnosis/outages.js';
import { count, listOf } from '../../text/wording.js';
import type { CheckResult } from '../../cluster/check.js';
import { colors, labelled, wrap } from '../output.js';
import { worded } from '../spelling.js';
import { describeSize } from './size.js';

/** The findings, what each outage would do, and the verdict last, where the eye lands. */
export function renderCheck(result: CheckResult): string {
  const notes = result.unchecked.map(({ message }) => labelled('Note:', message, colors.dim));
  const sections = [
    ...result.findings.map(renderFinding),
    notes.join('\n'),
    renderOutages(result.outages),
  ];
  return [...sections.filter(Boolean), verdictOf(result)].join('\n\n');
}

function renderFinding({ severity, code, message, remedies }: Finding): string {
  const label = severity === 'error' ? colors.red('ERROR') : colors.yellow('WARNING');
  return `${label} ${colors.bold(code)}\n  ${wrap(message, 2)}\n  ${wrap(worded(remedies).remedy, 2)}`;
}

function renderOutages(outages: readonly Outage[]): string {
  if (outages.every(({ slots }) => slots.isEmpty)) return '';
  const kinds = [...new Set(outages.map(({ kind }) => kind))].sort().join(' or ');
  const lines = [...groupBy(outages, ({ message }) => message)].map(([message, alike]) => {
    const names = alike.map(({ kind, name }) => (kind === kinds ? name : `${kind} ${name}`));
    return `  ${wrap(`${listOf(names, 12).replace(/ and (?!.* and )/, ' or ')}: ${message}`, 4)}`;
  });
  return [`If one ${kinds} were lost:`, ...lines].join('\n');
}

function verdictOf({ ok, findings, shards }: CheckResult): string {
  const tally = [...groupBy(findings, ({ severity }) => severity)].map(([severity, alike]) =>
    count(alike.length, severity),
  );
  const label = ok ? 'Healthy' : 'Not healthy';
  const text = `${label}${tally.length > 0 ? `, with ${listOf(tally)}` : ''}: ${describeSize(shards)}.`;
  return (ok ? colors.green : colors.red)(label) + wrap(text, 2).slice(label.length);
}
