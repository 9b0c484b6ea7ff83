import './cli/unknown-user.js';
import { fileURLToPath } from 'node:url';
import { run } from '@oclif/core/run';
import { settings } from '@oclif/core/settings';
import manifest from '../package.json' with { type: 'json' };
import { reportFailure } from './cli/failure.js';
import { print } from './cli/output.js';

/** Runs one command line, and sets the exit code. */
export async function main(argv: readonly string[], dispatch = runOclif): Promise<void> {
  // A reader that has left, such as `head`, must not stop an operation halfway.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
  const options = optionsOf(argv);
  // `rct keyslot` has a --cluster too, but redis-cli's command lines start with an option.
  if (argv[0]?.startsWith('-') && options.includes('--cluster')) {
    process.exitCode = await (await import('./compat/main.js')).runCompatible(argv);
    return;
  }
  try {
    // oclif would add the platform and Node's version, and scripts read this line.
    if (['--version', '-v'].includes(argv[0] ?? '')) print(`rct ${manifest.version}`);
    else await dispatch(argv);
  } catch (error) {
    process.exitCode = reportFailure(error, asksForJson(options));
  }
}

/** The `oclif` section of package.json names the commands, the help and the hooks. */
async function runOclif(argv: readonly string[]): Promise<void> {
  // What is bundled runs as it is, whatever NODE_ENV says.
  settings.enableAutoTranspile = false;
  // The build puts this file in dist/cli/.
  const root = fileURLToPath(new URL('../../', import.meta.url));
  await run([...argv], { root, userPlugins: false, devPlugins: false });
}

/** The words before `--`, which are the only ones that can be rct's own flags. */
export function optionsOf(argv: readonly string[]): readonly string[] {
  return argv.includes('--') ? argv.slice(0, argv.indexOf('--')) : argv;
}

function asksForJson(options: readonly string[]): boolean {
  return options.some(
    (word, index) =>
      ['--json', '--format=json'].includes(word) ||
      (word === '--format' && options[index + 1] === 'json'),
  );
}
