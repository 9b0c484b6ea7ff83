import { spellFlag, type CommandDescription } from '../describe.js';
import { colors, fill } from '../output.js';
import { ENVIRONMENT, EXIT_CODES, inSections, type Rows } from './overview.js';

const WIDTH = 80;
const WIDEST_TERM = 28;

export function rootHelp(commands: readonly CommandDescription[]): string {
  const width = Math.max(...commands.map(({ name }) => name.length));
  return page([
    'Operate Redis and Valkey clusters without losing a key.',
    section(
      'USAGE',
      table([
        ['rct COMMAND [ARGUMENTS] [FLAGS]', ''],
        ['rct COMMAND --help', "A command's flags and examples"],
        ['rct --cluster SUBCOMMAND', 'Run a redis-cli --cluster command line'],
        ['rct --version', ''],
      ]),
    ),
    ...inSections(commands).map(({ title, commands: members }) =>
      section(title.toUpperCase(), table(summariesOf(members), width)),
    ),
    paragraph(
      'A command that changes a cluster shows its plan and asks first. --dry-run stops after the plan, --yes skips the question, and --json prints one document.',
    ),
    section('ENVIRONMENT', table(ENVIRONMENT)),
    section('EXIT CODES', table(EXIT_CODES)),
  ]);
}

export function groupHelp(topic: string, members: readonly CommandDescription[]): string {
  const commands = inSections(members).flatMap((each) => each.commands);
  const verbs = commands.map(({ name }) => name.slice(topic.length + 1));
  return page([
    section('USAGE', [`rct ${topic} ${verbs.join('|')} [FLAGS]`]),
    section('COMMANDS', table(summariesOf(commands))),
    section(
      'EXAMPLES',
      commands.flatMap(({ examples }) => examples.slice(0, 1)),
    ),
    `For the flags of one: rct ${topic} ${verbs[0] ?? ''} --help`,
  ]);
}

export function commandHelp(command: CommandDescription): string {
  const { summary, description = '', usage, args, flags, examples } = command;
  const groups = new Set([undefined, ...flags.map(({ group }) => group)]);
  return page([
    paragraph(summary),
    section(
      'USAGE',
      usage.flatMap((line) => fill(line, WIDTH - 4).map((part, i) => (i > 0 ? `  ${part}` : part))),
    ),
    paragraph(description),
    section('ARGUMENTS', table(args.map((arg) => [arg.name, arg.summary]))),
    ...[...groups].map((group) => {
      const members = flags.filter((flag) => flag.group === group);
      const title = group ? `${group} FLAGS` : 'FLAGS';
      return section(title, table(members.map((flag) => [spellFlag(flag), flag.summary])));
    }),
    section('EXAMPLES', examples.flatMap(continued)),
  ]);
}

function summariesOf(commands: readonly CommandDescription[]): Rows {
  return commands.map(({ name, summary }) => [name, summary]);
}

function page(parts: readonly string[]): string {
  return parts.filter(Boolean).join('\n\n');
}

function paragraph(text: string): string {
  return fill(text, WIDTH).join('\n');
}

function section(title: string, lines: readonly string[]): string {
  if (lines.length === 0) return '';
  return [colors.bold(title), ...lines.map((line) => `  ${line}`.trimEnd())].join('\n');
}

/** Two columns. A term that is too wide has a line to itself. */
function table(rows: Rows, leastWidth = 0): string[] {
  const lengths = rows.map(([term]) => term.length).filter((length) => length <= WIDEST_TERM);
  const width = Math.max(leastWidth, ...lengths) + 2;
  return rows.flatMap(([term, text]) => {
    const lines = text ? fill(text, WIDTH - 2 - width).map((line) => ' '.repeat(width) + line) : [];
    const [first = '', ...rest] = lines;
    return term.length > width - 2 ? [term, ...lines] : [term + first.slice(term.length), ...rest];
  });
}

/** Breaks a long example with backslashes, outside quotes, so that it can still be pasted. */
function continued(example: string): string[] {
  if (example.length <= WIDTH - 2 || /[#\n]/.test(example)) return example.split('\n');
  const lines: string[] = [];
  for (const word of example.match(/(?:--\S+ (?!-))?(?:'[^']*'|"[^"]*"|\S)+/g) ?? []) {
    const last = lines.pop();
    if (last === undefined) lines.push(word);
    else if (last.length + word.length < WIDTH - 4) lines.push(`${last} ${word}`);
    else lines.push(`${last} \\`, `  ${word}`);
  }
  return lines;
}
