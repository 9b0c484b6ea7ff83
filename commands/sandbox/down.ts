import { RctCommand } from '../../src/cli/rct-command.js';
import { dirFlag, sandboxFolder, withSandboxSession } from '../../src/cli/sandbox.js';
import { count } from '../../src/text/wording.js';
import { sandboxDown, type SandboxDownResult } from '../../src/sandbox/down.js';

export default class SandboxDown extends RctCommand {
  static override summary = "End the sandbox's servers and remove their data";
  static override description =
    'Ends only the processes that rct sandbox up started, and removes only the files that it made.';
  static override examples = ['rct sandbox down', 'rct sandbox down --dir ./sandbox'];
  static override flags = dirFlag;

  async run(): Promise<SandboxDownResult> {
    const { flags } = await this.parse(SandboxDown);
    const dir = sandboxFolder(flags);
    const result = await withSandboxSession((session) => sandboxDown(dir, session));
    this.print(
      result.status === 'done'
        ? `Ended ${count(result.stopped, 'server')} and removed the sandbox in ${dir}.`
        : `There is no sandbox in ${dir}.`,
    );
    return result;
  }
}
