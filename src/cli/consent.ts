import * as Flags from '@oclif/core/flags';
import { commandName } from '../connection/command-text.js';
import { consequenceOf } from '../cluster/destructive.js';
import type { Command } from '../connection/replies.js';
import { amended, RctError, refusal } from '../errors/rct-error.js';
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
    throw refuse(
      'no-consent',
      'rct cannot ask for confirmation, because there is no terminal.',
      'Add --yes to go ahead.',
    );
  }
  if (await confirm(question)) return;
  throw refuse('declined', 'The answer was no.', 'Run the command again when you are ready.');
}

/** Asks before a command such as FLUSHALL. `where` completes "Run it on ...". */
export async function confirmIfDestructive(
  command: Command,
  where: string,
  yes: boolean | undefined,
): Promise<void> {
  const consequence = consequenceOf(command);
  if (consequence === undefined) return;
  const warning = `${commandName(command)} ${consequence}.`;
  await requireConsent(`${warning} Run it on ${where}?`, yes).catch((error: unknown) => {
    if (!(error instanceof RctError) || error.code !== 'no-consent') throw error;
    throw amended(error, { message: `${warning} ${error.message}` });
  });
}
