import { count, formatDuration, formatNumber } from '../../text/wording.js';
import type { KeyAccount } from '../../migration/ledger/ledger.js';
import type { Verification } from '../../verify/watch.js';
import { colors, wrap } from '../output.js';

/** What `--verify` saw. The problems follow as an error. */
export function renderVerification({ ok, mode, probes, keys }: Verification): string[] {
  const { requests, errors, retries, moved, ask, latencyMs, longestGapMs } = probes;
  const kind = mode === 'canary' ? 'canary reads and writes' : 'reads';
  const rows = {
    Probes: `${formatNumber(requests)} ${kind}, ${count(errors, 'error')}, ${count(retries, 'retry')}`,
    Redirects: `${formatNumber(moved)} MOVED, ${formatNumber(ask)} ASK`,
    Latency: `median ${latency(latencyMs.p50)}, p99 ${latency(latencyMs.p99)}, longest gap ${formatDuration(longestGapMs)}`,
    ...(keys && { Keys: describeAccount(keys) }),
  };
  return [
    ok ? colors.green('Verified:') : colors.red('Not verified:'),
    ...Object.entries(rows).map(([label, text]) => `  ${label.padEnd(10)} ${wrap(text, 13)}`),
  ];
}

function describeAccount({ left, arrived, expired, unconfirmed, lost, named }: KeyAccount): string {
  const parts = [`${formatNumber(left)} left`, `${formatNumber(arrived)} arrived`];
  if (expired > 0) parts.push(`${formatNumber(expired)} expired`);
  if (unconfirmed > 0)
    parts.push(`${formatNumber(unconfirmed)} gone while clients were deleting keys`);
  parts.push(`${formatNumber(lost)} ${unconfirmed > 0 ? 'known lost' : 'lost'}`);
  return parts.join(', ') + (named < left ? ` (${formatNumber(named)} followed by name)` : '');
}

function latency(milliseconds: number): string {
  return milliseconds < 10 ? `${milliseconds.toFixed(1)}ms` : formatDuration(milliseconds);
}
