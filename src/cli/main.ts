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

/** oclif's errors list the flags that it does not know in `flags`, and missing arguments in `args`. */
async function withSuggestion(
  error: unknown,
  name: string,
  command: CommandClass,
): Promise<unknown> {
  if (!(error instanceof Error && 'oclif' in error)) return error;
  const { flags, args } = (await import('./describe.js')).describeCommand(name, command);
  const { missingArguments, unknownFlag } = await import('./suggest.js');
  if ('flags' in error && Array.isArray(error.flags)) {
    return unknownFlag(String(error.flags[0]), name, [...flags.map((flag) => flag.name), 'help']);
  }
  if (error.message.startsWith('Missing') && 'args' in error && Array.isArray(error.args)) {
    return missingArguments(
      name,
      args.filter(({ required }) => required).slice(-error.args.length),
    );
  }
  return error;
}
