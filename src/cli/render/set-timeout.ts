import { groupBy } from '../../collections/groups.js';
import { count, listOf } from '../../text/wording.js';
import type { NodeTimeout, TimeoutPlan, TimeoutResult } from '../../operations/set-timeout.js';
import { colors, DRY_RUN, labelled, wrap } from '../output.js';

export function renderTimeoutPlan({ milliseconds, nodes, warnings }: TimeoutPlan): string {
  const values = [...groupBy(nodes, ({ before }) => (before ? `${before} ms` : 'unknown'))].map(
    ([value, alike]) =>
      `Now ${value} on ${listOf(
        alike.map(({ node }) => node),
        2,
      )}`,
  );
  return [
    colors.bold('Plan for set-timeout:'),
    `  Set cluster-node-timeout to ${milliseconds} ms on ${count(nodes.length, 'node')}, and save it`,
    ...values.map((line) => `    ${wrap(line, 6)}`),
    ...warnings.map((text) => labelled('Warning:', text, colors.yellow)),
  ].join('\n');
}

export function renderTimeoutResult({ status, ok, results }: TimeoutResult): string {
  if (status === 'planned') return DRY_RUN;
  const failed = results.filter((result) => !result.ok).length;
  const verdict = ok
    ? colors.green(`Done on ${count(results.length, 'node')}.`)
    : colors.red(
        `Failed on ${failed} of ${count(results.length, 'node')}. Correct the cause, and run the command again.`,
      );
  return ['', ...results.map((one) => wrap(`${one.node}: ${fateOf(one)}`, 2)), verdict].join('\n');
}

function fateOf({ set, saved, error = 'it has no configuration file' }: NodeTimeout): string {
  if (saved) return 'set and saved';
  return set ? `set until it restarts, but not saved: ${error}` : `not set: ${error}`;
}
