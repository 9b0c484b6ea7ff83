// esbuild plugins that shorten the CLI's start.
import { readFileSync } from 'node:fs';

/**
 * oclif loads these at every start, for features that rct does not use: templates in help, the
 * search for commands, plugins and rc files. Any use of one fails loudly.
 */
export function leaveOutOfOclif() {
  const filter = /^(ejs|minimatch|tinyglobby|lilconfig)$/;
  const namespace = 'left-out';
  return {
    name: namespace,
    setup(bundler) {
      bundler.onResolve({ filter }, ({ path, importer }) =>
        importer.includes('@oclif') ? { path, namespace } : undefined,
      );
      bundler.onLoad({ filter, namespace }, ({ path }) => ({
        contents: `module.exports = new Proxy({}, { get(_, name) {
          if (name !== '__esModule') throw new Error('${path} is left out of the bundle');
        } });`,
      }));
    },
  };
}

/**
 * ioredis adds about a thousand methods to one prototype, and V8 copies the object's layout for
 * each. Deleting a property first makes it a hash table, where adding is cheap. Nothing else changes.
 */
export function quickenIoredis() {
  const loop = 'commands.forEach(';
  const [a, b] = ['Commander.prototype.a', 'Commander.prototype.b'];
  return {
    name: 'quicken-ioredis',
    setup(bundler) {
      bundler.onLoad({ filter: /ioredis.built.utils.Commander\.js$/ }, ({ path }) => ({
        contents: readFileSync(path, 'utf8').replace(
          loop,
          `${a} = 0; ${b} = 0; delete ${a}; delete ${b};\n${loop}`,
        ),
      }));
    },
  };
}
