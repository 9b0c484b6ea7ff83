// Bundles the CLI into dist/. Each command is an entry of its own, so that it loads only what it uses.
import { readdirSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const commands = readdirSync('commands', { recursive: true })
  .filter((file) => file.endsWith('.ts'))
  .map((file) => ({ in: `commands/${file}`, out: `commands/${file.replace(/\.ts$/, '')}` }));

rmSync('dist', { recursive: true, force: true });
await build({
  entryPoints: [{ in: 'src/cli/main.ts', out: 'cli/main' }, ...commands],
  outdir: 'dist',
  chunkNames: 'chunks/[hash]',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  minifyWhitespace: true,
  minifySyntax: true,
  external: ['typescript'],
  // The CommonJS dependencies expect these.
  banner: {
    js: "import{createRequire as __createRequire}from'node:module';const require=__createRequire(import.meta.url);",
  },
  logLevel: 'warning',
});
