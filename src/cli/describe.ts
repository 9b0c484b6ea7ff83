import type { Command, Interfaces } from '@oclif/core';

export interface FlagDescription {
  readonly name: string;
  readonly char?: string;
  /** What stands for its value, such as FILE. A switch has none. */
  readonly value?: string;
  readonly options?: readonly string[];
  readonly repeatable: boolean;
  readonly required: boolean;
  /** Flags that many commands share come in groups, such as CONNECTION. */
  readonly group?: string;
  readonly summary: string;
}

export interface ArgumentDescription {
  readonly name: string;
  readonly options?: readonly string[];
  readonly required: boolean;
  readonly summary: string;
}

/** A command as plain data: the one source of help, completion and the reference. */
export interface CommandDescription {
  readonly name: string;
  readonly summary: string;
  readonly description?: string;
  readonly usage: readonly string[];
  readonly args: readonly ArgumentDescription[];
  readonly flags: readonly FlagDescription[];
  readonly examples: readonly string[];
}

const JSON_FLAG: FlagDescription = {
  name: 'json',
  repeatable: false,
  required: false,
  summary: 'Print one JSON document',
};

/** Every command that people are told of, from oclif's manifest. None of them is loaded. */
export function describeCommands(config: Interfaces.Config): CommandDescription[] {
  return config.commands
    .filter(({ hidden }) => !hidden)
    .map(describeCommand)
    .sort((a, b) => (a.name < b.name ? -1 : 1));
}

export function describeCommand(command: Command.Cached): CommandDescription {
  const name = command.id.replaceAll(':', ' ');
  const args = Object.entries(command.args).map(([key, arg]) => ({
    name: key.toUpperCase(),
    options: arg.options,
    required: arg.required === true,
    summary: arg.description ?? '',
  }));
  const flags = describeFlags(command);
  const stated = [command.usage ?? []].flat().map((line) => line.replace(/^(rct )?/, 'rct '));
  const { examples = [] } = command;
  return {
    name,
    summary: command.summary ?? '',
    description: command.description,
    usage: stated.length > 0 ? stated : [usageOf(name, args, flags, !command.strict)],
    args,
    flags,
    examples: examples.map((example) => (typeof example === 'string' ? example : example.command)),
  };
}

/** `--map ANNOUNCED=REACHABLE...`, as help and the reference show it. */
export function spellFlag({ name, char, value, repeatable }: FlagDescription): string {
  const spelling = `${char ? `-${char}, ` : ''}--${name}${value ? ` ${value}` : ''}`;
  return repeatable ? `${spelling}...` : spelling;
}

function describeFlags({ flags: { json, ...flags } }: Command.Cached): FlagDescription[] {
  const own = Object.entries(flags)
    .filter(([, flag]) => !flag.hidden)
    .map(([name, flag]): FlagDescription => {
      const option = flag.type === 'option' ? flag : undefined;
      const value = option && (option.helpValue ?? option.options?.join('|') ?? 'VALUE');
      return {
        name,
        char: flag.char,
        value: value && [value].flat().join(' '),
        options: option?.options,
        repeatable: option?.multiple === true,
        required: flag.required === true,
        group: flag.helpGroup,
        summary: [flag.summary, flag.description].filter(Boolean).join('. '),
      };
    });
  return json ? [...own, JSON_FLAG] : own;
}

function usageOf(
  name: string,
  args: readonly ArgumentDescription[],
  flags: readonly FlagDescription[],
  takesMore: boolean,
): string {
  const words = args.map((arg, index) => {
    const word =
      (arg.options?.join('|') ?? arg.name) + (takesMore && !args[index + 1] ? '...' : '');
    return arg.required ? word : `[${word}]`;
  });
  const needed = flags.filter((flag) => flag.required).map(spellFlag);
  return ['rct', name, ...words, ...needed, ...(flags.length > 0 ? ['[FLAGS]'] : [])].join(' ');
}
