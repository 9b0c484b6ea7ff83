import './cli/unknown-user.js';
import type { Command, Interfaces } from '@oclif/core';
import { Config, Plugin } from '@oclif/core/config';
import { getHelpFlagAdditions, normalizeArgv } from '@oclif/core/help';
import pjson from '../package.json' with { type: 'json' };
import RctHelp from './cli/help/rct-help.js';
import { answerUnknownCommand } from './cli/hooks/command-not-found.js';
import { required } from './errors/rct-error.js';
import { main, optionsOf } from './main.js';

/** By the ID of each command. The build writes this table. */
type Loaders = Readonly<Record<string, () => Promise<{ default: Command.Class }>>>;

/**
 * The entry of the single executable. oclif would load the commands, the help and the hook from
 * files, and there are none. So it gets the commands as a plugin, and the other two are called here.
 */
export function runExecutable(manifest: Interfaces.Manifest, loaders: Loaders): Promise<void> {
  return main(process.argv.slice(2), async (argv) => {
    const plugin = new BuiltInCommands(manifest, loaders);
    const config = await Config.load({
      root: plugin.root,
      plugins: new Map([[plugin.name, plugin]]),
    });
    const [id, ...rest] = normalizeArgv(config, [...argv]);
    const asksForHelp = getHelpFlagAdditions(config).some((flag) => optionsOf(argv).includes(flag));
    if (id === undefined || asksForHelp) await new RctHelp(config).showHelp(argv);
    else if (config.findCommand(id)) await config.runCommand(id, rest);
    else await answerUnknownCommand(config);
  });
}

class BuiltInCommands extends Plugin {
  constructor({ commands }: Interfaces.Manifest, loaders: Loaders) {
    super({ root: process.execPath });
    this.root = process.execPath;
    this.pjson = pjson as Interfaces.PJSON;
    this.name = this.alias = pjson.name;
    this.version = pjson.version;
    this.type = 'core';
    this.isRoot = this.valid = true;
    this.hooks = {};
    this.commandIDs = Object.keys(commands);
    this.commands = Object.values(commands).map((command) => ({
      ...command,
      async load() {
        const loaded = await required(loaders[command.id], `the command ${command.id}`)();
        return Object.assign(loaded.default, { id: command.id });
      },
    }));
  }
}
