import { Config } from '@oclif/core/config';
import { Help } from '@oclif/core/help';
import { ROOT } from './catalog.js';

/** Shows the help of a command, of a group of commands, or of rct as a whole. */
export async function showHelp(words: readonly string[]): Promise<void> {
  const config = await Config.load({ root: ROOT });
  await new Help(config).showHelp(words.filter((word) => !word.startsWith('-')));
}
