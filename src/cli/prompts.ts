import { RctError, usageError } from '../errors/rct-error.js';
import { advice } from '../errors/remedy.js';
import { errorColors, isTerminal } from './output.js';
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
  // The usual mark of an answered question is a tick, which beside "No" reads as "done".
  const question = { message, default: false, theme: { prefix: errorColors.blue('?') } };
  return ask((prompts, context) => prompts.confirm(question, context));
}

export function askSecret(message: string): Promise<string> {
  if (canAsk()) return ask((prompts, context) => prompts.password({ message }, context));
  throw usageError(
    'bad-usage',
    'rct cannot ask for a password, because there is no terminal.',
    advice`Give it in ${'password-variable'} or with ${'password-file'}.`,
  );
}
