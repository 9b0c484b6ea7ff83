import type { Element } from 'hast';
import { h, s, type Child } from 'hastscript';

export type Tone = 'good' | 'warning' | 'error' | 'info';

// Each tone has a shape of its own, for readers who cannot tell the colours apart. They are drawn,
// since a font may lack the characters.
const ICONS: Record<Tone, { outline: string; mark: string }> = {
  good: { outline: 'M8 0a8 8 0 1 0 0 16A8 8 0 0 0 8 0', mark: 'M4.5 8.4 7 10.8l4.5-5.3' },
  warning: { outline: 'M8 0 16 15H0z', mark: 'M8 5.8v3.4m0 3v.1' },
  error: {
    outline: 'M4.7 0h6.6L16 4.7v6.6L11.3 16H4.7L0 11.3V4.7z',
    mark: 'm5.3 5.3 5.4 5.4m0-5.4-5.4 5.4',
  },
  info: { outline: 'M1 1h14v14H1z', mark: 'M8 7.5v4M8 4.5v.1' },
};

export function icon(tone: Tone): Element {
  const { outline, mark } = ICONS[tone];
  return s(
    `svg.icon.${tone}`,
    { viewBox: '0 0 16 16', width: 14, height: 14, ariaHidden: 'true' },
    [s('path', { d: outline }), s('path.mark', { d: mark })],
  );
}

/** A few words in a tone, after its icon. */
export function status(tone: Tone, ...words: Child[]): Element {
  return h(`span.status.${tone}`, icon(tone), h('span', ...words));
}

/** A name from outside. Right-to-left letters in it do not reorder the text around it. */
export function name(text: string): Element {
  return h('bdi', { dir: 'ltr' }, text);
}

export function section(id: string, title: string, lead: Child, ...body: Child[]): Element {
  return h('section', { id }, h('h2', title), lead ? h('p.lead', lead) : undefined, ...body);
}

/** On a narrow screen the head is hidden, and each `cell` shows the label of its column. */
export function table(kind: string, columns: readonly string[], bodies: Element[]): Element {
  const head = h(
    'tr',
    columns.map((column) => h('th', { scope: 'col', dataLabel: column }, h('span', column))),
  );
  return h(`table.${kind}`, h('thead', head), bodies);
}

export function cell(label: string, ...content: Child[]): Element {
  return h('td', { dataLabel: label }, ...content);
}
