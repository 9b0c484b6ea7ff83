import type { Command } from '@oclif/core/command';
import { HelpBase } from '@oclif/core/help';
import { describeCommand, describeCommands } from '../describe.js';
import { print } from '../output.js';
import { rejectRedisCliLine, unknownCommand } from '../suggest.js';
import { commandHelp, groupHelp, rootHelp } from './pages.js';

/** oclif's `helpClass`: the help of a command, of a group of commands, or of rct as a whole. */
export default class RctHelp extends HelpBase {
  showHelp(argv: readonly string[]): Promise<void> {
    rejectRedisCliLine(
      argv,
      describeCommands(this.config).map(({ name }) => name),
    );
    const firstFlag = argv.findIndex((word) => word.startsWith('-'));
    const typed = firstFlag === -1 ? argv : argv.slice(0, firstFlag);
    print(this.pageFor(typed[0] === 'help' ? typed.slice(1) : typed));
    return Promise.resolve();
  }

  showCommandHelp(command: Command.Loadable): Promise<void> {
    print(commandHelp(describeCommand(command)));
    return Promise.resolve();
  }

  private pageFor(words: readonly string[]): string {
    const commands = describeCommands(this.config);
    const topic = words.join(' ');
    if (topic === '' || topic === 'help') return rootHelp(commands);
    const command = commands.find(({ name }) => `${topic} `.startsWith(`${name} `));
    if (command) return commandHelp(command);
    const members = commands.filter(({ name }) => name.startsWith(`${topic} `));
    if (members.length > 0) return groupHelp(topic, members);
    throw unknownCommand(
      words,
      commands.map(({ name }) => name),
    );
  }
}
