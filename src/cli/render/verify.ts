import { run } from '../../errors/remedy.js';
import { count, formatNumber, printable } from '../../text/wording.js';
import type { SlotDifference } from '../../verify/fingerprint.js';
import type { VerifyResult } from '../../verify/verify.js';
import { SLOT_COUNT } from '../../topology/slots.js';
import { colors, labelled, wrap } from '../output.js';
import { worded } from '../spelling.js';

const SHOWN_SLOTS = 20;

export function renderVerify(result: VerifyResult): string {
  const { servedSlots, replicas, followingReplicas, saved, compared, problems } = result;
  const facts = [
    `${share(servedSlots, SLOT_COUNT)} slots are served where the map says, with no redirect.`,
    replicas === 0
      ? 'There are no replicas.'
      : `${share(followingReplicas, replicas)} replicas follow their primaries.`,
  ];
  if (saved) {
    facts.push(`Saved the fingerprint of ${count(saved.keys, 'key')} to ${printable(saved.file)}`);
  }
  if (compared) {
    const { keys, savedKeys, expiredKeys, file } = compared;
    const expired = expiredKeys > 0 ? `, of which ${formatNumber(expiredKeys)} expired since` : '';
    facts.push(
      `Compared ${count(keys, 'key')} with the ${formatNumber(savedKeys)} in ${printable(file)}${expired}.`,
    );
  }
  const lines = facts.map((fact) => wrap(fact, 2));
  if (result.ok) {
    return [
      ...lines,
      colors.green(compared ? 'Verified: the content is the same.' : 'Verified.'),
    ].join('\n');
  }
  const advice = problems.every(({ code }) => code === 'content-differs')
    ? "Clients' writes since the fingerprint was saved count as differences too."
    : worded(run('For causes and remedies', 'check', result.address)).remedy;
  return [
    ...lines,
    ...problems.map(({ message }) => labelled('Failed:', message, colors.red)),
    ...renderDifferences(compared?.differences ?? []),
    wrap(advice, 2),
  ].join('\n');
}

function renderDifferences(differences: readonly SlotDifference[]): string[] {
  const lines = differences.slice(0, SHOWN_SLOTS).map(({ slot, expectedKeys, foundKeys }) => {
    const what =
      expectedKeys === foundKeys
        ? `${count(foundKeys, 'key')} as expected, but a name, value or expiry differs`
        : `${count(expectedKeys, 'key')} expected, ${formatNumber(foundKeys)} found`;
    return `  slot ${String(slot).padStart(5)}  ${what}`;
  });
  const rest = differences.length - lines.length;
  return rest > 0 ? [...lines, `  and ${formatNumber(rest)} more, which --json lists`] : lines;
}

function share(part: number, whole: number): string {
  return `${formatNumber(part)} of ${formatNumber(whole)}`;
}
