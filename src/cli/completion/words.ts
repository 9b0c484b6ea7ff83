import type { CommandDescription, FlagDescription } from '../describe.js';

/** What can be offered for the value of a flag, or for an argument. */
export type Candidates =
  | { readonly kind: 'words'; readonly words: readonly string[] }
  | { readonly kind: 'files' | 'folders' | 'nothing' };

export interface Choice {
  readonly word: string;
  readonly summary: string;
}

export function candidatesOf({
  value,
  options,
}: Pick<FlagDescription, 'value' | 'options'>): Candidates {
  const words =
    options ?? (/^[a-z]+(\|[a-z]+)+$/.test(value ?? '') ? value?.split('|') : undefined);
  if (words) return { kind: 'words', words };
  if (value === 'FILE' || value === 'PATH') return { kind: 'files' };
  return { kind: value === 'DIR' ? 'folders' : 'nothing' };
}

/** For any argument of a command. Addresses and keys cannot be guessed. */
export function argumentCandidates({ args }: CommandDescription): Candidates {
  const all = args.map(({ name, options }) => candidatesOf({ value: name, options }));
  return all.find(({ kind }) => kind !== 'nothing') ?? { kind: 'nothing' };
}

/** The words that may follow `rct`, under '', and those that may follow each group's name. */
export function commandChoices(commands: readonly CommandDescription[]): Map<string, Choice[]> {
  const top: Choice[] = [];
  const choices = new Map([['', top]]);
  for (const { name, summary } of commands) {
    const [first = '', second] = name.split(' ');
    if (second === undefined) top.push({ word: first, summary });
    else choices.set(first, [...(choices.get(first) ?? []), { word: second, summary }]);
  }
  for (const [word, members] of [...choices].slice(1)) {
    top.push({ word, summary: members.map((member) => member.word).join(', ') });
  }
  return choices;
}
