import { Config } from '@oclif/core/config';
import manifest from '../../package.json' with { type: 'json' };
import { usageError } from '../errors/rct-error.js';
import { quoteInput } from '../errors/wording.js';
import { withoutCredentials } from '../topology/address.js';
import { commandNames, loadCommand, ROOT } from './catalog.js';
import { reportFailure } from './failure.js';
import { print } from './output.js';

/** Runs one command line, and sets the exit code. */
export async function main(argv: readonly string[]): Promise<void> {
  // A reader that has left, such as `head`, must not stop an operation halfway.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
  const options = argv.includes('--') ? argv.slice(0, argv.indexOf('--')) : argv;
  const name = commandNames().find((known) =>
    known.split(' ').every((word, i) => argv[i] === word),
  );
  try {
    if (['--version', '-v'].includes(argv[0] ?? '')) print(`rct ${manifest.version}`);
    else if (argv.length === 0 || argv[0] === 'help') await showHelp(argv.slice(1));
    else if (options.includes('--help') || options.includes('-h'))
      await showHelp(name?.split(' ') ?? argv);
    else if (name === undefined) throw unknownCommand(argv);
    else await run(name, argv.slice(name.split(' ').length));
  } catch (error) {
    process.exitCode = reportFailure(error, options.includes('--json'), name);
  }
}

async function run(name: string, argv: string[]): Promise<void> {
  // Given no list of commands, oclif does not load them all.
  const pjson = { ...manifest, oclif: { bin: 'rct' } };
  const [command, config] = await Promise.all([
    loadCommand(name),
    Config.load({ root: ROOT, pjson }),
  ]);
  await new command(argv, config).start();
}

async function showHelp(words: readonly string[]): Promise<void> {
  await (await import('./help.js')).showHelp(words);
}

function unknownCommand([word = '']: readonly string[]): Error {
  const shown = quoteInput(withoutCredentials(word.replace(/=.*/s, '')));
  return usageError('unknown-command', `${shown} is not an rct command.`, 'See: rct --help');
}
