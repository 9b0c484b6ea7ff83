import type { CommandDescription } from '../describe.js';
import { argumentCandidates, candidatesOf, commandChoices, type Candidates } from './words.js';

export function fishCompletion(commands: readonly CommandDescription[]): string {
  const choices = commandChoices(commands);
  const groups = [...choices.keys()].filter(Boolean);
  const levels = [...choices].flatMap(([group, members]) =>
    members.map(({ word, summary }) => rule(group, `-a ${word} -d ${quote(summary)}`)),
  );
  return `# Completion of rct for fish. Load it with: rct completion fish | source
function __rct_command_is
    set -l words (commandline -opc)
    contains -- -- $words; and return 1
    set -l command $words[2]
    contains -- "$command" ${groups.join(' ')}; and set -a command $words[3]
    test "$command" = "$argv"
end
complete -c rct -f
complete -c rct -l help -d 'Show the help'
${[...levels, ...commands.flatMap(commandRules)].join('\n')}`;
}

function commandRules(command: CommandDescription): string[] {
  const flags = command.flags.map((flag) => {
    const value = flag.value === undefined ? '' : `-r ${offerOf(candidatesOf(flag))} `;
    return `-l ${flag.name} ${value}-d ${quote(flag.summary)}`;
  });
  const args = argumentCandidates(command);
  const all = args.kind === 'nothing' ? flags : [...flags, offerOf(args)];
  return all.map((options) => rule(command.name, options));
}

function rule(command: string, options: string): string {
  return `complete -c rct -n ${quote(`__rct_command_is ${command}`.trim())} ${options}`;
}

function offerOf(candidates: Candidates): string {
  if (candidates.kind === 'words') return `-f -a ${quote(candidates.words.join(' '))}`;
  const folders = "-f -a '(__fish_complete_directories)'";
  return { files: '-F', folders, nothing: '-f' }[candidates.kind];
}

function quote(text: string): string {
  return `'${text.replace(/[\\']/g, '\\$&')}'`;
}
