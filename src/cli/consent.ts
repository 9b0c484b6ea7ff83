import * as Flags from '@oclif/core/flags';
import { RctError, refusal } from '../errors/rct-error.js';
import { canAsk, confirm } from './prompts.js';

export const yesFlag = { yes: Flags.boolean({ char: 'y', summary: 'Do not ask before acting' }) };

/** Returns on `--yes` or a yes at the terminal, and otherwise refuses. */
export async function requireConsent(
  question: string,
  yes: boolean | undefined,
  details: Record<string, unknown> = {},
): Promise<void> {
  if (yes) return;
  const refuse = (code: string, message: string, remedy: string): RctError =>
    refusal(code, `${message} Nothing was changed.`, remedy, details);
  if (!canAsk()) {
    throw refuse('no-consent', 'There is no terminal on which to ask.', 'Add --yes to go ahead.');
  }
  if (await confirm(question)) return;
  throw refuse('declined', 'The answer was no.', 'Run the command again when you are ready.');
}
