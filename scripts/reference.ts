import { readFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import { spellFlag, type CommandDescription, type FlagDescription } from '../src/cli/describe.js';
import { ENVIRONMENT, EXIT_CODES, inSections, type Rows } from '../src/cli/help/overview.js';

const SNAPSHOT = 'fixtures/command-line.txt';

/** The generated files, by their paths from the root. */
export async function generatedFiles(
  commands: readonly CommandDescription[],
): Promise<Record<string, string>> {
  const style = { ...(await resolveConfig(import.meta.filename)), parser: 'markdown' };
  const promised = readFileSync(new URL(`../${SNAPSHOT}`, import.meta.url), 'utf8').split('\n');
  // What was required may still be given once it is optional, so its earlier line stays.
  const lines = commands
    .flatMap(promisesOf)
    .flatMap((line) => [...promised.filter((old) => old === `${line} (required)`), line]);
  return {
    'docs/commands.md': await format(reference(commands), style),
    [SNAPSHOT]: lines.join('\n') + '\n',
  };
}

/** One line for each thing that a script can depend on, so that a diff shows what would break. */
function promisesOf({ name, args, flags }: CommandDescription): string[] {
  const mark = ({ required }: { required: boolean }): string => (required ? ' (required)' : '');
  return [
    `rct ${name}`,
    ...args.map((arg, index) => `rct ${name} argument ${index + 1}: ${arg.name}${mark(arg)}`),
    ...flags.map((flag) => `rct ${name} ${spellFlag(flag)}${mark(flag)}`).sort(),
  ];
}

function reference(commands: readonly CommandDescription[]): string {
  const sections = inSections(commands);
  const shared = sharedFlags(commands);
  return [
    '# Commands',
    '<!-- Made from the code by `npm run docs`. Do not edit. -->',
    'ADDRESS is any node of the cluster: `host:port`, or a `redis://`, `rediss://` or `valkey://` URL. Several, separated by commas, are tried in turn. NODE is an address, a node ID or an unambiguous prefix of one. A DURATION has a unit: `500ms`, `30s`, `5m`.',
    'Every command takes `--help`, and `--json` to print exactly one document on stdout. A failure is then `{"error": {"code", "message", "remedy", "commands"}}`. Progress and errors go to stderr.',
    table(
      ['Command', 'Purpose'],
      sections
        .flatMap((each) => each.commands)
        .map((c) => [link(`rct ${c.name}`), text(c.summary)]),
    ),
    ...sections.flatMap(({ title, commands: members }) => [
      `## ${title}`,
      ...members.flatMap((command) => commandEntry(command, shared)),
    ]),
    '## Common flags',
    ...[...shared].flatMap(([title, flags]) => [`### ${title}`, flagTable(flags)]),
    '## Environment',
    termTable(['Variable', 'Meaning'], ENVIRONMENT),
    '## Exit codes',
    termTable(['Code', 'Meaning'], EXIT_CODES),
  ].join('\n\n');
}

type SharedFlags = ReadonlyMap<string, readonly FlagDescription[]>;

/** The flags that several commands have word for word, under the titles of their groups. */
function sharedFlags(commands: readonly CommandDescription[]): SharedFlags {
  const all = commands.flatMap(({ flags }) => flags);
  const shared = new Map<string, FlagDescription[]>();
  for (const flag of all) {
    const isPlanFlag = ['yes', 'dry-run', 'save-plan'].includes(flag.name);
    const group = flag.group ?? (isPlanFlag ? 'PLAN' : undefined);
    const twins = all.filter((other) => isSame(flag, other));
    if (group === undefined || twins.length < 2) continue;
    const title = `${group.charAt(0)}${group.slice(1).toLowerCase()} flags`;
    const known = shared.get(title) ?? [];
    if (!known.some(({ name }) => name === flag.name)) shared.set(title, [...known, flag]);
  }
  return shared;
}

function commandEntry(command: CommandDescription, shared: SharedFlags): string[] {
  const { name, summary, description = '', usage, args, flags, examples } = command;
  const has = (flag: FlagDescription): boolean => flags.some((own) => isSame(own, flag));
  const common = [...shared.values()].flat();
  const own = flags.filter((flag) => flag.name !== 'json' && !common.some((c) => isSame(c, flag)));
  const groups = [...shared].flatMap(([title, members]) => {
    const taken = members.filter(has).map((flag) => code(`--${flag.name}`));
    const only = taken.length < members.length ? ` (${taken.join(', ')})` : '';
    return taken.length > 0 ? [link(title.toLowerCase()) + only] : [];
  });
  const rows: Rows = [
    ...args.map((arg) => [arg.name, arg.summary] as const),
    ...own.map((flag) => [spellFlag(flag), flag.summary] as const),
  ];
  return [
    `### rct ${name}`,
    text(`${summary}. ${description}`),
    fenced('text', usage),
    rows.length > 0 ? termTable(['Argument or flag', 'Meaning'], rows) : '',
    groups.length > 0 ? `It also takes: ${groups.join(', ')}.` : '',
    fenced('sh', examples),
  ];
}

function isSame(a: FlagDescription, b: FlagDescription): boolean {
  return spellFlag(a) === spellFlag(b) && a.summary === b.summary;
}

function flagTable(flags: readonly FlagDescription[]): string {
  return termTable(
    ['Flag', 'Meaning'],
    flags.map((flag) => [spellFlag(flag), flag.summary]),
  );
}

function termTable(head: [string, string], rows: Rows): string {
  return table(
    head,
    rows.map(([term, meaning]) => [code(term), text(meaning)]),
  );
}

function table(head: [string, string], rows: Rows): string {
  const line = (cells: readonly string[]): string =>
    `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  return [head, ['-', '-'], ...rows].map(line).join('\n');
}

/** Help text as Markdown: flags and variables become code, and all else stays literal. */
function text(prose: string): string {
  return prose
    .split(/((?<![\w-])--[a-z][\w-]*|\$[A-Z_]+)/)
    .map((piece, index) => (index % 2 === 1 ? code(piece) : piece.replace(/[\\*<[`]/g, '\\$&')))
    .join('');
}

function code(literal: string): string {
  return `\`${literal}\``;
}

function link(heading: string): string {
  return `[${heading}](#${heading.replaceAll(' ', '-')})`;
}

function fenced(language: string, lines: readonly string[]): string {
  return ['```' + language, ...lines, '```'].join('\n');
}
