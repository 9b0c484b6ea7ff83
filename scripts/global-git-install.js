import { existsSync, lstatSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './dependencies.js';

/**
 * For `npm install -g GIT_URL`, npm runs `npm install` in a temporary clone, and that inherits -g:
 * it links the clone into the global folder. The package is then unpacked through the link, and is
 * deleted with the clone. Putting a real folder back in place of the link mends that.
 */
export function mendGlobalGitInstall() {
  const prefix = process.env.npm_config_global_prefix;
  if (!prefix || !/[\\/]_cacache[\\/]tmp[\\/]git-clone/.test(ROOT)) return;
  const installed = join(prefix, 'lib', 'node_modules', 'rct');
  if (!existsSync(installed) || !lstatSync(installed).isSymbolicLink()) return;
  if (realpathSync(installed) !== realpathSync(ROOT)) return;
  unlinkSync(installed);
  mkdirSync(installed);
}
