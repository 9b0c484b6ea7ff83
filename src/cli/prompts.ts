import { RctError, usageError } from '../errors/rct-error.js';
import { isTerminal } from './output.js';
import { stopSignal } from './signals.js';

type Prompts = typeof import('@inquirer/prompts');
type PromptContext = NonNullable<Parameters<Prompts['confirm']>[1]>;

/** A person is there to answer, and can see the question. */
export function canAsk(): boolean {
  return isTerminal(process.stdin) && isTerminal(process.stderr);
}

/** Asks on stderr, so that stdout holds only results. The library loads only when it is needed. */
export async function ask<T>(
  question: (prompts: Prompts, context: PromptContext) => Promise<T>,
): Promise<T> {
  const prompts = await import('@inquirer/prompts');
  try {
    return await question(prompts, { output: process.stderr, signal: stopSignal() });
  } catch (error) {
    if (!(error instanceof Error && /^(Exit|Abort)PromptError$/.test(error.name))) throw error;
    throw new RctError(
      'interrupted',
      'interrupted',
      'The question was not answered, and nothing was changed.',
      'Run the command again when you are ready.',
    );
  }
}

export function confirm(message: string): Promise<boolean> {
  return ask((prompts, context) => prompts.confirm({ message, default: false }, context));
}

export function askSecret(message: string): Promise<string> {
  if (canAsk()) return ask((prompts, context) => prompts.password({ message }, context));
  throw usageError(
    'bad-usage',
    'There is no terminal on which to ask for a password.',
    'Give it in RCT_PASSWORD or with --password-file.',
  );
}
