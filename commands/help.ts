import RctHelp from '../src/cli/help/rct-help.js';
import { RctCommand } from '../src/cli/rct-command.js';

/** `rct help COMMAND` is `rct COMMAND --help`. */
export default class Help extends RctCommand {
  static override hidden = true;
  static override strict = false;
  // Flags are words like any other here.
  static '--' = false;

  async run(): Promise<void> {
    await this.parse(Help);
    await new RctHelp(this.config).showHelp(this.argv);
  }
}
