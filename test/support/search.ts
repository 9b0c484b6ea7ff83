import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { compiledModule } from './module.js';

/** Settings that load a module with FT.CREATE and FT._LIST. It needs `cc`. */
export function withSearchModule() {
  return { loadmodule: [compiledModule('search-module.c')] };
}

/** Settings that load Debian's RediSearch 1.2, which `.ci/packages` unpacks. Skips without it. */
export function withRediSearch(context: Mocha.Context) {
  const cache = process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache');
  const path = join(cache, 'rct/modules/redisearch.so');
  if (existsSync(path)) return { loadmodule: [path] };
  if (process.env.RCT_TEST_ALL) throw new Error(`${path} is missing; run .ci/packages`);
  return context.skip();
}
