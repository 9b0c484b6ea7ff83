import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { expect } from 'chai';

const ROOT = new URL('../', import.meta.url);
const manual = readdirSync(new URL('docs', ROOT))
  .filter((name) => name.endsWith('.md'))
  .map((name) => `docs/${name}`);

const textOf = (page: URL) => readFileSync(page, 'utf8').replace(/^```[^]*?^```/gm, '');
const anchorsOf = (page: URL) =>
  [...textOf(page).matchAll(/^#+ (.*)/gm)].map(
    ([, title]) =>
      `#${title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-')}`,
  );

describe('the docs', () => {
  it('link only to pages and headings that exist', () => {
    const broken = ['README.md', ...manual].flatMap((name) => {
      const page = new URL(name, ROOT);
      const links = [...textOf(page).matchAll(/\]\((?!\w+:)([^)]+)\)/g)].map(([, link]) => link);
      return links
        .filter((link) => {
          const target = new URL(link, page);
          return !existsSync(target) || (target.hash && !anchorsOf(target).includes(target.hash));
        })
        .map((link) => `${name}: ${link}`);
    });
    expect(broken).to.eql([]);
  });

  it('are all listed in the README', () => {
    const readme = textOf(new URL('README.md', ROOT));
    expect(manual.filter((name) => !readme.includes(`(${name})`))).to.eql([]);
  });
});
