import { createRequire } from 'node:module';
import { SaxesParser } from 'saxes';

export interface XmlElement {
  name: string;
  attributes: Record<string, string>;
  text: string;
}

/** Every element in document order, from a parser that throws unless the XML is well-formed. */
export function parseXml(xml: string) {
  const [all, open]: XmlElement[][] = [[], []];
  const parser = new SaxesParser();
  parser.on('opentag', ({ name, attributes }) => {
    open.push({ name, attributes: { ...attributes }, text: '' });
    all.push(open.at(-1)!);
  });
  parser.on('text', (text) => open.length > 0 && (open.at(-1)!.text += text));
  parser.on('closetag', () => open.pop());
  parser.write(xml).close();
  return all;
}

/** The samples of each metric, by its name. */
export function parseMetrics(text: string): Record<string, { value: string; labels?: any }[]> {
  const families = createRequire(import.meta.url)('parse-prometheus-text-format')(`${text}\n`);
  return Object.fromEntries(families.map(({ name, metrics }: any) => [name, metrics]));
}
