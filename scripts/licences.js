import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** Writes the licence of every package that has code in these esbuild results. */
export function writeLicences(results, path) {
  const folders = results
    .flatMap(({ metafile }) => Object.values(metafile.outputs))
    .flatMap(({ inputs }) => Object.keys(inputs))
    .flatMap((file) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file) ?? []);
  const notices = [...new Set([...new Set(folders)].map(noticeOf))].sort();
  const opening = 'rct bundles the following packages, each under its own licence.';
  writeFileSync(path, `${[opening, ...notices].join(`\n\n${'-'.repeat(80)}\n\n`)}\n`);
}

function noticeOf(folder) {
  const read = (file) => readFileSync(join(folder, file), 'utf8').trim();
  const { name, version, license, author } = JSON.parse(read('package.json'));
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice|copying)/i.test(file));
  if (files.length === 0 && !license) throw new Error(`${name} states no licence`);
  // A few packages name their licence but ship no text of it.
  const texts = files.length > 0 ? files.map(read) : [`By ${author?.name ?? author ?? name}.`];
  return [`${name} ${version} (${license ?? 'see below'})`, ...texts].join('\n\n');
}
