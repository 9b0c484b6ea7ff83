import { Config } from '@oclif/core/config';
import manifest from '../../package.json' with { type: 'json' };
import { commandNames, loadCommand, ROOT, type CommandClass } from './catalog.js';
import { reportFailure } from './failure.js';
import { print } from './output.js';

/** Runs one command line, and sets the exit code. */
export async function main(argv: readonly string[]): Promise<void> {
  // A reader that has left, such as `head`, must not stop an operation halfway.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
  const options = argv.includes('--') ? argv.slice(0, argv.indexOf('--')) : argv;
  // `rct keyslot` has a --cluster too, but redis-cli's command lines start with an option.
  if (argv[0]?.startsWith('-') && options.includes('--cluster')) {
    process.exitCode = await (await import('../compat/main.js')).runCompatible(argv);
    return;
  }
  const names = commandNames();
  const name = names.find((known) => known.split(' ').every((word, i) => argv[i] === word));
  const isGroup = argv.length === 1 && names.some((known) => known.startsWith(`${argv.join()} `));
  try {
    if (['--version', '-v'].includes(argv[0] ?? '')) print(`rct ${manifest.version}`);
    else if (argv.length === 0 || argv[0] === 'help') await showHelp(argv.slice(1));
    else if (options.includes('--help') || options.includes('-h') || isGroup)
      await showHelp(name?.split(' ') ?? argv);
    else if (name === undefined) throw (await import('./suggest.js')).unknownCommand(argv, names);
    else await run(name, argv.slice(name.split(' ').length));
  } catch (error) {
    process.exitCode = reportFailure(error, asksForJson(options), name);
  }
}

function asksForJson(options: readonly string[]): boolean {
  return options.some(
    (word, index) =>
      ['--json', '--format=json'].includes(word) ||
      (word === '--format' && options[index + 1] === 'json'),
  );
}

async function run(name: string, argv: string[]): Promise<void> {
  const command = await loadCommand(name);
  // Given no list of commands, oclif does not load them all.
  const pjson = { name: manifest.name, version: manifest.version, oclif: { bin: 'rct' } };
  const config = await Config.load({ root: ROOT, pjson, userPlugins: false, devPlugins: false });
  await new command(argv, config).start().catch(async (error: unknown) => {
    throw await withSuggestion(error, name, command);
  });
}

async function showHelp(words: readonly string[]): Promise<void> {
  await (await import('./help/show.js')).showHelp(words);
}

/** oclif's error for flags that it does not know lists them in `flags`. */
async function withSuggestion(
  error: unknown,
  name: string,
  command: CommandClass,
): Promise<unknown> {
  const isParseError = error instanceof Error && 'oclif' in error && 'flags' in error;
  if (!isParseError || !Array.isArray(error.flags)) return error;
  const { describeCommand } = await import('./describe.js');
  const flags = describeCommand(name, command).flags.map((flag) => flag.name);
  return (await import('./suggest.js')).unknownFlag(String(error.flags[0]), name, [
    ...flags,
    'help',
  ]);
}
