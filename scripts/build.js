// Bundles the CLI and the library into dist/, unless no source has changed since the last time.
// With --package it adds what only a package needs: type declarations and licence notices.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import { ROOT } from './dependencies.js';
import { leaveOutOfOclif, quickenIoredis } from './start-up-plugins.js';

const STAMP = 'dist/.stamp';

process.chdir(ROOT);
const packaging = process.argv.includes('--package');
const sources = fingerprint();
const built = existsSync(STAMP) ? readFileSync(STAMP, 'utf8') : '';

if (built !== `${sources} package` && (packaging || built !== sources)) {
  rmSync('dist', { recursive: true, force: true });
  const results = await Promise.all([bundleCli(), bundleLibrary()]).catch(() => process.exit(1));
  if (packaging) {
    const { writeDeclarations } = await import('./declarations.js');
    const { writeLicences } = await import('./licences.js');
    writeDeclarations('src/index.ts', 'dist/types');
    writeLicences(results, 'dist/THIRD-PARTY-LICENSES.txt');
  }
  writeFileSync(STAMP, packaging ? `${sources} package` : sources);
}

/** Each command is an entry of its own, so that it loads only what it uses. */
function bundleCli() {
  const commands = filesIn('commands').map((file) => ({
    in: file,
    out: file.replace(/\.ts$/, ''),
  }));
  return bundle({
    entryPoints: [{ in: 'src/cli/main.ts', out: 'cli/main' }, ...commands],
    chunkNames: 'chunks/[hash]',
    splitting: true,
    minifyWhitespace: true,
    minifySyntax: true,
    // oclif would use it to run commands from their source.
    external: ['typescript'],
    plugins: [leaveOutOfOclif(), quickenIoredis()],
  });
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
