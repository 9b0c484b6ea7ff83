import { exitCodeOf, toRctError } from '../cli/failure.js';
import { print, printAside } from '../cli/output.js';
import { stopSignal } from '../cli/signals.js';
import { worded } from '../cli/spelling.js';
import { count } from '../text/wording.js';
import { Answers } from './answers.js';
import { parseCommandLine, type Subcommand } from './command-line.js';
import { helpText } from './help.js';
import type { Handler } from './invocation.js';

/** Each loads only when it is used. */
const HANDLERS: Record<Exclude<Subcommand, 'help'>, () => Promise<Handler>> = {
  create: async () => (await import('./subcommands/create.js')).create,
  check: async () => (await import('./subcommands/check.js')).check,
  info: async () => (await import('./subcommands/check.js')).info,
  fix: async () => (await import('./subcommands/fix.js')).fix,
  reshard: async () => (await import('./subcommands/reshard.js')).reshard,
  rebalance: async () => (await import('./subcommands/rebalance.js')).rebalance,
  'add-node': async () => (await import('./subcommands/membership.js')).addNode,
  'del-node': async () => (await import('./subcommands/membership.js')).delNode,
  call: async () => (await import('./subcommands/every-node.js')).call,
  'set-timeout': async () => (await import('./subcommands/every-node.js')).setTimeout,
  import: async () => (await import('./subcommands/transfer.js')).importKeys,
  backup: async () => (await import('./subcommands/transfer.js')).backup,
};

/** The refusals that redis-cli marks with stars. */
const STARRED = ['cluster-unhealthy', 'no-sources', 'not-a-primary', 'bad-node-count'];

/** Runs a `redis-cli --cluster` command line, and gives its exit code. */
export async function runCompatible(argv: readonly string[]): Promise<number> {
  const answers = new Answers(stopSignal());
  try {
    const line = parseCommandLine(argv);
    if (line.subcommand === 'help') {
      print(helpText());
      // redis-cli's `--cluster help` always fails.
      return line.switches.has('--help') ? 0 : 1;
    }
    if (line.droppedWords > 0) {
      print(
        `*** Ignoring ${count(line.droppedWords, 'argument')} after an option, as redis-cli does.`,
      );
    }
    const handle = await HANDLERS[line.subcommand]();
    return (await handle({ ...line, answers })) ? 0 : 1;
  } catch (thrown) {
    const { kind, code, message, remedies } = toRctError(thrown);
    // redis-cli keeps stderr for bad usage and for failures to connect.
    const write = kind === 'usage' || kind === 'unreachable' ? printAside : print;
    write(
      `${STARRED.includes(code) ? '***' : '[ERR]'} ${message}\n*** ${worded(remedies).remedy.replaceAll('\n', '\n*** ')}`,
    );
    return kind === 'interrupted' ? exitCodeOf(kind) : 1;
  } finally {
    answers.close();
  }
}
