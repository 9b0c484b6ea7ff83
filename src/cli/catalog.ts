import { readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import type { Command } from '@oclif/core/command';
import type { RctCommand } from './rct-command.js';

// The build puts this code one folder below dist/, beside the folder of commands.
const COMMANDS = new URL('../commands/', import.meta.url);

/** The root of the package. */
export const ROOT = fileURLToPath(new URL('../../', import.meta.url));

export type CommandClass = Omit<typeof Command, 'prototype'> &
  (new (...args: ConstructorParameters<typeof Command>) => RctCommand);

/** Every command as it is typed, such as `check` and `sandbox up`. */
export function commandNames(folder = COMMANDS): string[] {
  return readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.js'))
    .map((file) => file.slice(0, -'.js'.length).replace(/[\\/]/g, ' '))
    .sort();
}

/** Loads one command, and so only the code that it uses. */
export async function loadCommand(name: string, folder = COMMANDS): Promise<CommandClass> {
  const file = new URL(`${name.replaceAll(' ', '/')}.js`, folder);
  const { default: command } = (await import(file.href)) as { default: CommandClass };
  command.id = name.replaceAll(' ', ':');
  return command;
}
