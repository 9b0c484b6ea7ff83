import type { Interfaces } from '@oclif/core';
import type { Hook } from '@oclif/core/hooks';
import { describeCommands } from '../describe.js';
import { rejectRedisCliLine, unknownCommand } from '../suggest.js';

export function answerUnknownCommand(config: Interfaces.Config): Promise<unknown> {
  // The ID that oclif passes has the words joined by colons, and addresses have colons too.
  const words = process.argv.slice(2);
  const names = describeCommands(config).map(({ name }) => name);
  const known = names
    .map((name) => name.split(' '))
    .find((parts) => parts.every((part, index) => part === words[index]));
  // A stray word after a command that takes no arguments is for its parser to refuse.
  if (known) return config.runCommand(known.join(':'), words.slice(known.length));
  rejectRedisCliLine(words, names);
  throw unknownCommand(words, names);
}

const hook: Hook.CommandNotFound = ({ config }) => answerUnknownCommand(config);

export default hook;
