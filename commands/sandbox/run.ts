import { argumentsOf } from '../../src/cli/byte-arguments.js';
import { RctCommand } from '../../src/cli/rct-command.js';
import { runInSandbox } from '../../src/cli/sandbox-run.js';
import { folderFlag, layoutFlags } from '../../src/cli/sandbox.js';
import { serverFlag, serverOf } from '../../src/cli/server-flag.js';
import { usageError } from '../../src/errors/rct-error.js';

export default class SandboxRun extends RctCommand {
  static override summary = 'Run a command with a cluster of its own, then remove the cluster';
  static override description =
    "Starts a new cluster on free ports, and runs the command with RCT_CLUSTER set to the address of one node. The command gets rct's input, output and signals, and rct exits with the command's exit code. Several can run side by side.";
  static override usage = 'sandbox run [FLAGS] -- COMMAND [ARG...]';
  static override examples = [
    'rct sandbox run -- npm test',
    'rct sandbox run -- rct check',
    'rct sandbox run --shards 4 --replicas 0 --spare 1 -- bash',
  ];
  // The output is the command's.
  static override enableJsonFlag = false;
  static override strict = false;
  static override flags = {
    ...layoutFlags,
    ...serverFlag,
    ...folderFlag('a new temporary one'),
  };

  async run(): Promise<void> {
    const { flags, raw } = await this.parse(SandboxRun);
    const words = this.argv.includes('--') ? this.argv.slice(this.argv.indexOf('--') + 1) : [];
    const [program, ...args] = words;
    // Before --, a flag that is meant for the command could be taken for one of rct's.
    const isMisplaced = argumentsOf(raw).length > words.length;
    if (!program || isMisplaced) {
      throw usageError(
        'bad-usage',
        isMisplaced ? 'The command must come after --.' : 'No command was given.',
        'For example: rct sandbox run -- npm test',
      );
    }
    this.exitWith(await runInSandbox({ ...flags, server: serverOf(flags.server) }, program, args));
  }
}
