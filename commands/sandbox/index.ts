import { describeCommands } from '../../src/cli/describe.js';
import RctHelp from '../../src/cli/help/rct-help.js';
import { RctCommand } from '../../src/cli/rct-command.js';
import { unknownCommand } from '../../src/cli/suggest.js';

/** oclif would answer `rct sandbox --shards 3` with the help and exit 0, as if it had worked. */
export default class Sandbox extends RctCommand {
  static override hidden = true;
  static override strict = false;

  async run(): Promise<void> {
    if (this.argv.length > 0) {
      const names = describeCommands(this.config).map(({ name }) => name);
      throw unknownCommand(['sandbox', ...this.argv], names);
    }
    await this.parse(Sandbox);
    await new RctHelp(this.config).showHelp(['sandbox']);
  }
}
