import type { Element } from 'hast';
import { h } from 'hastscript';
import { groupBy } from '../collections/groups.js';
import { sumOf } from '../collections/totals.js';
import { count, formatBytes, formatNumber, listOf } from '../text/wording.js';
import { SLOT_COUNT, slotsOf } from '../topology/slots.js';
import { isReachable, ownersOf, primariesOf, reachableNodes } from '../topology/topology.js';
import type { Content, Notice, Problem } from './content.js';
import { icon, section, status, type Tone } from './elements.js';
import type { ShardLabels } from './shard-labels.js';

// A zone that goes down gives one finding for each of its nodes, which would bury the others.
const SHOWN_OF_A_CODE = 2;

export function headline({ ok, findings }: Content): { tone: Tone; text: string } {
  const tally = [...groupBy(findings, ({ severity }) => severity)].map(([severity, alike]) =>
    count(alike.length, severity),
  );
  return {
    tone: !ok ? 'error' : tally.length > 0 ? 'warning' : 'good',
    text: `${ok ? 'Healthy' : 'Not healthy'}${tally.length > 0 ? `, with ${listOf(tally)}` : ''}`,
  };
}

export function banner(tone: Tone, text: string, aside?: Element): Element {
  return h(`div.verdict.${tone}`, h('h1', icon(tone), text), aside);
}

export function totals({ topology }: Content, { shards }: ShardLabels): Element {
  const live = primariesOf(topology).filter(isReachable);
  const [answering, all] = [reachableNodes(topology).length, topology.nodes.length];
  const owned = slotsOf(live).size;
  const atLeast = ownersOf(topology).every(isReachable) ? '' : 'at least ';
  const total = (
    label: string,
    value: string,
    { before = '', of = 0, short = false } = {},
  ): Element =>
    h('div', h('dt', label), [
      h('dd', { className: short ? 'error' : undefined }, [
        short ? icon('error') : undefined,
        before ? h('small', before) : undefined,
        value,
        of ? h('small', ` of ${formatNumber(of)}`) : undefined,
      ]),
    ]);
  const keys = sumOf(live, ({ report }) => report.info.keys);
  const memory = sumOf(live, ({ report }) => report.info.usedMemory);
  return h('dl.totals', [
    total('Nodes that answer', formatNumber(answering), { of: all, short: answering < all }),
    total('Slots with a live owner', formatNumber(owned), {
      of: SLOT_COUNT,
      short: owned < SLOT_COUNT,
    }),
    total('Shards', formatNumber(shards.length)),
    total('Keys', formatNumber(keys), { before: atLeast }),
    total('Memory of the primaries', formatBytes(memory), { before: atLeast }),
  ]);
}

export function findingsSection(findings: readonly Problem[]): Element | undefined {
  if (findings.length === 0) return undefined;
  const cards = [...groupBy(findings, ({ code }) => code)].map(([code, alike]) => {
    const { severity } = alike[0];
    const shown = alike.length > SHOWN_OF_A_CODE + 1 ? SHOWN_OF_A_CODE : alike.length;
    const rest = alike.slice(shown);
    return h(`article.finding.${severity}`, [
      h('h3', status(severity, severity === 'error' ? 'Error' : 'Warning'), ' ', h('code', code)),
      h('div', [
        ...alike.slice(0, shown).map(notice),
        rest.length > 0
          ? h('details', h('summary', `${rest.length} more of this kind`), rest.map(notice))
          : undefined,
      ]),
    ]);
  });
  return section('findings', 'Findings', undefined, cards);
}

export function gapsSection(gaps: readonly Notice[]): Element | undefined {
  if (gaps.length === 0) return undefined;
  const card = h('article.finding.info', h('h3', status('info', 'Not read')), [
    h('div', gaps.map(notice)),
  ]);
  return section('gaps', 'What could not be read', undefined, card);
}

function notice({ message, steps }: Notice): Element {
  return h(
    'div.notice',
    h('p', message),
    steps.map(({ text, command }) =>
      h('p.remedy', text, command === undefined ? undefined : [' ', h('code', command)]),
    ),
  );
}
