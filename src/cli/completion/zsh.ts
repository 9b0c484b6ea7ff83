import { shellWord } from '../../text/wording.js';
import type { CommandDescription, FlagDescription } from '../describe.js';
import { argumentCandidates, candidatesOf, commandChoices, type Candidates } from './words.js';

/** It works both as a file `_rct` on fpath and when it is sourced. */
export function zshCompletion(commands: readonly CommandDescription[]): string {
  const choices = commandChoices(commands);
  const groups = [...choices.keys()].filter(Boolean);
  const levels = [...choices].flatMap(([group, members]) => [
    `    '${group}')`,
    '      choices=(',
    ...members.map(({ word, summary }) => `        ${shellWord(`${word}:${summary}`)}`),
    '      )',
    '      _describe command choices',
    '      ;;',
  ]);
  return `#compdef rct
# Completion of rct for zsh. Load it, after compinit, with: eval "$(rct completion zsh)"
_rct() {
  local command= choices
  while (( CURRENT > 2 )) && [[ $command == (|${groups.join('|')}) ]]; do
    command="\${command:+$command }$words[2]"
    shift words
    (( CURRENT-- ))
  done
  case $command in
${[...levels, ...commands.flatMap(commandCase)].join('\n')}
  esac
}
if [[ $funcstack[1] == _rct ]]; then _rct "$@"; else compdef _rct rct; fi`;
}

function commandCase(command: CommandDescription): string[] {
  const specs = [...command.flags.map(flagSpec), '--help[Show the help]'];
  return [
    `    '${command.name}')`,
    '      _arguments -S \\',
    ...specs.map((spec) => `        ${shellWord(spec)} \\`),
    `        ${shellWord(`*:argument:${actionOf(argumentCandidates(command))}`)}`,
    '      ;;',
  ];
}

function flagSpec(flag: FlagDescription): string {
  const escape = (text: string): string => text.replace(/[\\[\]:$`]/g, '\\$&');
  const [name, summary] = [`${flag.repeatable ? '*' : ''}--${flag.name}`, escape(flag.summary)];
  if (flag.value === undefined) return `${name}[${summary}]`;
  return `${name}=[${summary}]:${escape(flag.value)}:${actionOf(candidatesOf(flag))}`;
}

function actionOf(candidates: Candidates): string {
  if (candidates.kind === 'words') return `(${candidates.words.join(' ')})`;
  return { files: '_files', folders: '_files -/', nothing: ' ' }[candidates.kind];
}
