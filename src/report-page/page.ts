import { createHash } from 'node:crypto';
import type { Element } from 'hast';
import { toHtml } from 'hast-util-to-html';
import { h } from 'hastscript';
import { listOf, printable } from '../text/wording.js';
import { releaseOf } from '../topology/server-traits.js';
import { entryAddress, reachableNodes } from '../topology/topology.js';
import type { Content, Origin, Problem } from './content.js';
import { name, status } from './elements.js';
import { largestKeysSection } from './largest-keys.js';
import { placementSection } from './placement.js';
import { ShardLabels } from './shard-labels.js';
import { shardsSection } from './shards.js';
import { slotMapSection } from './slot-map.js';
import { STYLE } from './style.js';
import { banner, findingsSection, gapsSection, headline, totals } from './verdict.js';

const GENERATOR = 'rct-report';
const LINKS = Object.entries({
  placement: 'Hosts',
  slots: 'Slot map',
  shards: 'Shards',
  keys: 'Largest keys',
});

/** The page is built as a tree, and only the serializer writes markup. So text stays text. */
export function renderPage(content: Content): string {
  const { topology, findings, gaps } = content;
  const labels = new ShardLabels(topology);
  const { tone, text } = headline(content);
  const releases = new Set(reachableNodes(topology).map(({ report }) => releaseOf(report.info)));
  const address = entryAddress(topology);
  const incomplete = h('a', { href: '#gaps' }, status('info', 'Some things could not be read'));
  return documentOf(
    content,
    `${text}: ${address}`,
    [address, listOf([...releases], 3)],
    [
      banner(tone, text, gaps.length > 0 ? incomplete : undefined),
      totals(content, labels),
      h('nav', LINKS.map(([id, words]) => [h('a', { href: `#${id}` }, words), ' ']).flat()),
      findingsSection(findings),
      gapsSection(gaps),
      placementSection(content, labels),
      slotMapSection(topology, labels),
      shardsSection(content, labels),
      largestKeysSection(content, labels),
    ],
  );
}

/** For a cluster of which no node would describe itself. */
export function renderUnreachablePage(origin: Origin, problem: Problem): string {
  const text = 'The cluster could not be read';
  return documentOf(origin, text, [], [banner('error', text), findingsSection([problem])]);
}

/** Whether a file begins as a page of this or any other release does. */
export function looksLikeReport(start: string): boolean {
  return start.includes(`<meta name="generator" content="${GENERATOR} `);
}

function documentOf(
  { takenAt, version }: Origin,
  title: string,
  facts: string[],
  parts: (Element | undefined)[],
): string {
  const dateTime = takenAt.toISOString();
  const time = h('time', { dateTime }, `${dateTime.slice(0, 19).replace('T', ' ')} UTC`);
  const body = h('body', [
    h('header', h('b', 'Cluster report'), ...[...facts.map(name), time].map((fact) => [' ', fact])),
    h('main', parts),
    h('footer', `Made by rct ${version}. The shard numbers belong to this page only.`),
  ]);
  // Should text ever get through as markup, the browser would still run and load nothing.
  const styleHash = createHash('sha256').update(STYLE).digest('base64');
  const policy = `default-src 'none'; style-src 'sha256-${styleHash}'; base-uri 'none'; form-action 'none'`;
  const head = h('head', [
    h('meta', { charset: 'utf-8' }),
    h('meta', { name: 'generator', content: `${GENERATOR} ${version}` }),
    h('meta', { httpEquiv: 'Content-Security-Policy', content: policy }),
    h('meta', { name: 'viewport', content: 'width=device-width, initial-scale=1' }),
    h('title', printable(title)),
    h('style', STYLE),
  ]);
  makePrintable(body);
  return `<!doctype html>\n${toHtml(h('html', { lang: 'en' }, head, body))}\n`;
}

/** Spells out the characters that would hide or reorder text, wherever they came from. */
function makePrintable({ properties, children }: Element): void {
  if (typeof properties.title === 'string') properties.title = printable(properties.title);
  for (const child of children) {
    if (child.type === 'element') makePrintable(child);
    else child.value = printable(child.value);
  }
}
