// Bundles the CLI and the library into dist/, unless no source has changed since the last time.
// With --package it adds what only a package needs: type declarations and licence notices.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import { ROOT } from './dependencies.js';

const STAMP = 'dist/.stamp';
const MANIFEST = 'oclif.manifest.json';

process.chdir(ROOT);
const packaging = process.argv.includes('--package');
const sources = fingerprint();
const built = [STAMP, MANIFEST].every(existsSync) ? readFileSync(STAMP, 'utf8') : '';

if (built !== `${sources} package` && (packaging || built !== sources)) {
  rmSync('dist', { recursive: true, force: true });
  const results = await Promise.all([bundleCli(), bundleLibrary()]).catch(() => process.exit(1));
  await writeManifest();
  if (packaging) {
    const { writeDeclarations } = await import('./declarations.js');
    const { writeLicences } = await import('./licences.js');
    writeDeclarations('src/index.ts', 'dist/types');
    writeLicences(results, 'dist/THIRD-PARTY-LICENSES.txt');
  }
  writeFileSync(STAMP, packaging ? `${sources} package` : sources);
}

/** Each command, each hook and the help is an entry of its own, which oclif loads when it is due. */
function bundleCli() {
  const loaded = [...filesIn('commands'), ...filesIn('src/cli/hooks'), 'src/cli/help/rct-help.ts'];
  const entries = loaded.map((file) => ({ in: file, out: file.replace(/^src\/|\.ts$/g, '') }));
  return bundle({
    entryPoints: [{ in: 'src/main.ts', out: 'cli/main' }, ...entries],
    chunkNames: 'chunks/[hash]',
    splitting: true,
    // Node spends about a millisecond on each file that it loads, and esbuild makes a file for each
    // set of entries that share some code. With this, what nearly all of them need is one file.
    inject: ['src/cli/common.ts'],
    minifyWhitespace: true,
    minifySyntax: true,
    // oclif would use it to run commands from their source.
    external: ['typescript'],
  });
}

/** As `oclif manifest` does. Without it, oclif would load every command at every start. */
async function writeManifest() {
  const { Plugin, settings } = await import('@oclif/core');
  settings.enableAutoTranspile = false;
  const plugin = new Plugin({
    root: process.cwd(),
    ignoreManifest: true,
    errorOnManifestCreate: true,
  });
  await plugin.load();
  writeFileSync(MANIFEST, JSON.stringify(plugin.manifest));
}

/** One file that shares nothing with the CLI, and stays readable in a stack trace. */
function bundleLibrary() {
  return bundle({ entryPoints: filesIn('src').filter((file) => file === 'src/index.ts') });
}

function bundle(options) {
  return build({
    outdir: 'dist',
    bundle: true,
    format: 'esm',
    platform: 'node',
    target: 'node20.19',
    metafile: packaging,
    // The CommonJS dependencies expect a `require`.
    banner: {
      js: "import{createRequire as __createRequire}from'node:module';const require=__createRequire(import.meta.url);",
    },
    logLevel: 'warning',
    ...options,
  });
}

function fingerprint() {
  const hash = createHash('sha256');
  const settings = ['package.json', 'package-lock.json', 'tsconfig.json'];
  for (const file of [...settings, ...['src', 'commands', 'scripts'].flatMap(filesIn)]) {
    hash.update(`${file}\0`).update(readFileSync(file));
  }
  return hash.digest('hex');
}

function filesIn(folder) {
  const names = readdirSync(folder, { recursive: true }).sort();
  return names.filter((name) => /\.(ts|js|json)$/.test(name)).map((name) => `${folder}/${name}`);
}
