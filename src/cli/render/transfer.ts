import { sumOf } from '../../collections/totals.js';
import {
  count,
  formatBytes,
  formatDuration,
  formatNumber,
  listOf,
  quoteInput,
} from '../../text/wording.js';
import type { TransferPlan } from '../../transfer/job.js';
import type { TransferResult } from '../../transfer/transfer.js';
import { colors, DRY_RUN, labelled, wrap } from '../output.js';

const SHOWN_PROBLEMS = 20;

export function renderTransferPlan(plan: TransferPlan): string {
  const { move, libraries, replacedLibraries } = plan;
  const names = (list: readonly string[]): string => listOf(list.map(quoteInput));
  const details = [
    describeRenaming(plan),
    describeConflictRule(plan),
    move && 'Each key is deleted from the source once it has arrived.',
    libraries.length > 0 && `Functions are loaded on every primary: ${names(libraries)}.`,
    replacedLibraries.length > 0 &&
      `The cluster's present code for ${names(replacedLibraries)} will be overwritten.`,
  ];
  return [
    colors.bold(`Plan for ${plan.operation}:`),
    `  ${wrap(describeWork(plan), 2)}`,
    ...details.filter((line) => line !== false).map((line) => `  ${wrap(line, 2)}`),
    ...[...describeOtherDatabases(plan), ...plan.warnings].map((text) =>
      labelled('Warning:', text, colors.yellow),
    ),
  ].join('\n');
}

export function renderTransfer(result: TransferResult): string {
  const { status, plan, counts, libraries, problems, durationMs } = result;
  if (status === 'planned') return DRY_RUN;
  const left = sumOf(plan.otherDatabases, ({ keys }) => keys);
  const rows: [number, string][] = [
    [counts.identical, 'already there, and the same'],
    [counts.skipped, "skipped: the cluster's own value stays"],
    [counts.vanished, 'expired or deleted meanwhile'],
    [counts.deleted, 'deleted from the source'],
    [left, 'left in other databases'],
  ];
  const functions =
    libraries.length > 0 ? ` and ${count(libraries.length, 'function library')}` : '';
  const lines = [
    `Copied ${count(counts.copied, 'key')}${functions} in ${formatDuration(durationMs)}.`,
    ...rows.filter(([keys]) => keys > 0).map(([keys, what]) => `  ${count(keys, 'key')} ${what}`),
  ];
  if (status === 'done') return lines.join('\n');
  const shown = problems.slice(0, SHOWN_PROBLEMS);
  const more = counts.problems - shown.length;
  return [
    ...lines,
    colors.red(`The ${plan.operation} is incomplete:`),
    ...shown.map(({ kind, name, reason }) => `  ${wrap(`The ${kind} ${name} ${reason}.`, 4)}`),
    ...(more > 0 ? [`  And ${formatNumber(more)} more. --json names the first thousand.`] : []),
  ].join('\n');
}

function describeWork(plan: TransferPlan): string {
  const { keys, bytes, existingKeys, onConflict, match, move, source, target } = plan;
  const matching = match === undefined ? '' : ` matching ${quoteInput(match)}`;
  const all = `${count(keys, 'key')}${matching} (about ${formatBytes(bytes)})`;
  const staying = move || onConflict === 'replace' ? 0 : existingKeys;
  if (staying > 0 && staying === keys) {
    return `No key needs copying from ${source} into the cluster of ${target}. The source has ${all}.`;
  }
  const what = staying > 0 ? `${formatNumber(keys - staying)} of the ${all}` : all;
  return `${move ? 'Move' : 'Copy'} ${what} from ${source} into the cluster of ${target}.`;
}

function describeRenaming({ policy, fromPolicy }: TransferPlan): string | false {
  if (!policy) return !!fromPolicy && "Each key loses the prefix of the source's hashing policy.";
  const stored = `Each key is stored behind the prefix that a hashing policy of ${count(policy.length, 'rule')} gives it`;
  return `${stored}${fromPolicy ? ', in place of its old one' : ''}. Applications reach it through a proxy with that policy.`;
}

function describeConflictRule({ existingKeys, onConflict }: TransferPlan): string | false {
  const held = `The cluster already holds ${formatNumber(existingKeys)} of them`;
  if (onConflict === 'replace') {
    return existingKeys > 0
      ? `${held}, which will be overwritten. Values that differ are lost.`
      : 'A key of the same name would be overwritten. The cluster holds none now.';
  }
  if (existingKeys === 0) return false;
  return onConflict === 'skip' ? `${held}, which stay as they are.` : `${held}, with equal values.`;
}

function describeOtherDatabases({ operation, otherDatabases }: TransferPlan): string[] {
  if (otherDatabases.length === 0) return [];
  const each = otherDatabases.map(
    ({ database, keys }) => `${count(keys, 'key')} in database ${database}`,
  );
  const why =
    operation === 'import'
      ? '--from-database chooses the database to import.'
      : 'The cluster has too few databases (cluster-databases).';
  return [`Not copied: ${listOf(each, 16)}. ${why}`];
}
