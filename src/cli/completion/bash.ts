import { groupBy } from '../../collections/groups.js';
import type { CommandDescription, FlagDescription } from '../describe.js';
import { argumentCandidates, candidatesOf, commandChoices, type Candidates } from './words.js';

/** It needs no bash-completion package, and runs on the bash 3 of macOS. */
export function bashCompletion(commands: readonly CommandDescription[]): string {
  const choices = commandChoices(commands);
  const groups = [...choices.keys()].filter(Boolean);
  const levels = [...choices].map(([group, members]) => {
    const words = members.map(({ word }) => word).join(' ');
    return `    '${group}') flags='--help${group ? '' : ' --version'}' offer='${words}' ;;`;
  });
  return `# Completion of rct for bash. Load it with: eval "$(rct completion bash)"
_rct() {
  local current=\${COMP_WORDS[COMP_CWORD]} previous=\${COMP_WORDS[COMP_CWORD-1]}
  local command= flags= offer= word
  COMPREPLY=()
  for word in "\${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    [[ $word == -- ]] && return
    case $command in
      ${["''", ...groups].join(' | ')}) command="\${command:+$command }$word" ;;
    esac
  done
  # bash splits --flag=value into three words.
  [[ $current == = ]] && current=
  [[ $previous == = ]] && previous=\${COMP_WORDS[COMP_CWORD-2]}
  case $command in
${[...levels, ...commands.flatMap(commandCase)].join('\n')}
  esac
  [[ $current == -* ]] && offer=$flags
  case $offer in
    -f | -d)
      compopt -o filenames 2>/dev/null
      while IFS= read -r word; do COMPREPLY+=("$word"); done < <(compgen "$offer" -- "$current")
      ;;
    *) COMPREPLY=($(compgen -W "$offer" -- "$current")) ;;
  esac
}
complete -F _rct rct`;
}

function commandCase(command: CommandDescription): string[] {
  const spell = ({ name }: FlagDescription): string => `--${name}`;
  const takingValues = command.flags.filter(({ value }) => value !== undefined);
  const byOffer = groupBy(takingValues, (flag) => offerOf(candidatesOf(flag)));
  return [
    `    '${command.name}')`,
    `      flags='${[...command.flags.map(spell), '--help'].join(' ')}'`,
    '      case $previous in',
    ...[...byOffer].map(
      ([offer, flags]) => `        ${flags.map(spell).join(' | ')}) offer='${offer}' ;;`,
    ),
    `        *) offer='${offerOf(argumentCandidates(command))}' ;;`,
    '      esac',
    '      ;;',
  ];
}

function offerOf(candidates: Candidates): string {
  if (candidates.kind === 'words') return candidates.words.join(' ');
  return { files: '-f', folders: '-d', nothing: '' }[candidates.kind];
}
