// Builds rct as one file that needs no Node: a copy of the Node that runs this script, with the
// bundled command line inside. It needs the usual build first, for oclif's manifest.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { build } from 'esbuild';
import { ROOT } from './dependencies.js';
import { writeLicences } from './licences.js';

// Node's documentation of single executable applications gives these names.
const INJECTION = ['--sentinel-fuse', 'NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2'];
// The `require` of an executable prints a warning when a package looks for an optional module.
const PRELUDE = `'use strict';
const __executableUrl = require('node:url').pathToFileURL(process.execPath).href;
require = require('node:module').createRequire(__executableUrl);`;
const IS_MAC = process.platform === 'darwin';
const OUT = join(ROOT, 'build', 'rct');

process.chdir(ROOT);
const obstacle = whyNodeIsUnfit(process.config.variables);
if (obstacle) {
  console.error(`Cannot build the executable from ${process.execPath}: ${obstacle}.`);
  console.error('Put a Node from nodejs.org first on PATH, or build docker/Dockerfile.');
  process.exit(1);
}

fs.mkdirSync(dirname(OUT), { recursive: true });
const draft = fs.mkdtempSync(`${OUT}.partial-`);
try {
  const bundled = await bundle(join(draft, 'rct.cjs'));
  const program = inject('rct.cjs');
  run(program, '--version');
  writeLicences([bundled], join(dirname(OUT), 'THIRD-PARTY-LICENSES.txt'));
  fs.renameSync(program, OUT);
  console.log(OUT);
} catch (error) {
  console.error(`Could not build the executable. ${error.message}`);
  process.exitCode = 1;
} finally {
  fs.rmSync(draft, { recursive: true, force: true });
}

function whyNodeIsUnfit(settings) {
  if (process.platform === 'win32') return 'this script does not support Windows, so use WSL';
  const shared = Object.keys(settings)
    .filter((name) => /^node_shared(_|$)/.test(name) && [true, 'true'].includes(settings[name]))
    .map((name) => (name === 'node_shared' ? 'libnode' : name.replace('node_shared_', '')));
  if (shared.length > 0) {
    return `that Node is linked to shared libraries (${shared.join(', ')}), so a copy of it would not run on its own`;
  }
  if (settings.single_executable_application === false) {
    return 'that Node was built without support for single executables';
  }
}

/** One CommonJS script, as Node requires. A command's code still runs only when it is asked for. */
function bundle(outfile) {
  const { commands } = JSON.parse(fs.readFileSync(join(ROOT, 'oclif.manifest.json'), 'utf8'));
  const loaders = Object.values(commands).map(({ id, relativePath }) => {
    const source = `./${relativePath.slice(1).join('/')}`;
    return `${JSON.stringify(id)}: () => import(${JSON.stringify(source)})`;
  });
  const contents = `
    import manifest from './oclif.manifest.json';
    import { runExecutable } from './src/executable.js';
    runExecutable(manifest, { ${loaders.join(', ')} });`;
  return build({
    stdin: { contents, resolveDir: ROOT },
    absWorkingDir: ROOT,
    outfile,
    bundle: true,
    format: 'cjs',
    platform: 'node',
    target: 'node20.19',
    minifyWhitespace: true,
    minifySyntax: true,
    metafile: true,
    external: ['typescript'],
    define: { 'import.meta.url': '__executableUrl' },
    banner: { js: PRELUDE },
    logLevel: 'warning',
  });
}

function inject(main) {
  const [program, output] = [join(draft, 'rct'), 'rct.blob'];
  const settings = { main, output, disableExperimentalSEAWarning: true };
  fs.writeFileSync(join(draft, 'sea.json'), JSON.stringify(settings));
  run(process.execPath, '--experimental-sea-config', 'sea.json');
  fs.copyFileSync(process.execPath, program);
  fs.chmodSync(program, 0o755);
  if (IS_MAC) run('codesign', '--remove-signature', program);
  const postject = join(ROOT, 'node_modules/.bin/postject');
  const segment = IS_MAC ? ['--macho-segment-name', 'NODE_SEA'] : [];
  run(process.execPath, postject, program, 'NODE_SEA_BLOB', output, ...INJECTION, ...segment);
  if (IS_MAC) run('codesign', '--sign', '-', program);
  return program;
}

function run(program, ...args) {
  try {
    execFileSync(program, args, { cwd: draft, stdio: 'pipe' });
  } catch (error) {
    // postject writes its errors to stdout.
    throw new Error(`${error.message}\n${error.stdout ?? ''}`, { cause: error });
  }
}
