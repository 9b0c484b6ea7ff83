import * as Args from '@oclif/core/args';
import { bashCompletion } from '../src/cli/completion/bash.js';
import { fishCompletion } from '../src/cli/completion/fish.js';
import { zshCompletion } from '../src/cli/completion/zsh.js';
import { describeCommands } from '../src/cli/describe.js';
import { RctCommand } from '../src/cli/rct-command.js';

const SCRIPTS = { bash: bashCompletion, zsh: zshCompletion, fish: fishCompletion };

export default class Completion extends RctCommand {
  static override summary = 'Print the completion script for bash, zsh or fish';
  static override description =
    'The script completes commands, flags and their values without starting rct. Save it again after an upgrade.';
  static override examples = [
    'eval "$(rct completion bash)"',
    'rct completion zsh > "${fpath[1]}/_rct"',
    'rct completion fish > ~/.config/fish/completions/rct.fish',
  ];
  static override args = {
    shell: Args.string({
      description: 'bash, zsh or fish',
      options: Object.keys(SCRIPTS),
      required: true,
      ignoreStdin: true,
    }),
  };

  async run(): Promise<{ script: string }> {
    const { args } = await this.parse(Completion);
    const script = SCRIPTS[args.shell as keyof typeof SCRIPTS](describeCommands(this.config));
    this.print(script);
    return { script };
  }
}
