import { groupBy } from '../collections/groups.js';
import { count, listOf } from '../errors/wording.js';
import {
  setNodeTimeout,
  type NodeTimeout,
  type TimeoutPlan,
  type TimeoutResult,
} from '../operations/set-timeout.js';
import type { ConnectionFlags } from './connection-flags.js';
import { requireConsent } from './consent.js';
import { colors, print, printAside, wrap } from './output.js';
import { canAsk } from './prompts.js';
import { withSession, type Seeds } from './session.js';

type TimeoutFlags = ConnectionFlags & Partial<Record<'yes' | 'dry-run' | 'json', boolean>>;

/** Shows the change, asks, makes it, and prints its result unless the output is JSON. */
export async function runSetTimeout(
  address: Seeds,
  flags: TimeoutFlags,
  milliseconds: number,
): Promise<TimeoutResult> {
  const { yes = false, 'dry-run': dryRun = false, json = false } = flags;
  const result = await withSession(address, flags, (session, reporter) =>
    setNodeTimeout(session, milliseconds, {
      mayOpen: !dryRun && (yes || canAsk()),
      async pass(plan) {
        await reporter.finish(true);
        if (!json) print(renderTimeoutPlan(plan));
        if (dryRun) return false;
        if (json && !yes && canAsk()) printAside(renderTimeoutPlan(plan));
        await requireConsent('Go ahead?', yes, { plan });
        return true;
      },
    }),
  );
  if (!json) print(renderTimeoutResult(result));
  return result;
}

function renderTimeoutPlan({ milliseconds, nodes, warnings }: TimeoutPlan): string {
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
    ...warnings.map((text) => wrap(`Warning: ${text}`, 2)),
  ].join('\n');
}

function renderTimeoutResult({ status, ok, results }: TimeoutResult): string {
  if (status === 'planned') return 'Dry run: nothing was changed.';
  const failed = results.filter((result) => !result.ok).length;
  const verdict = ok
    ? colors.green(`Done on ${count(results.length, 'node')}.`)
    : colors.red(
        `Failed on ${failed} of ${count(results.length, 'node')}. Mend that, and run it again.`,
      );
  return ['', ...results.map((one) => wrap(`${one.node}: ${fateOf(one)}`, 2)), verdict].join('\n');
}

function fateOf({ set, saved, error = 'it has no configuration file' }: NodeTimeout): string {
  if (saved) return 'set and saved';
  return set ? `set until it restarts, but not saved: ${error}` : `not set: ${error}`;
}
