import { Command } from '@oclif/core/command';
import { CLIError } from '@oclif/core/errors';
import { print, printJson } from './output.js';

/** The base of every command. `run()` returns the `--json` document, and errors go to `main`. */
export abstract class RctCommand extends Command {
  static override enableJsonFlag = true;

  /** Prints a result for people. Under `--json` it prints nothing. */
  protected print(text: string): void {
    if (!this.jsonEnabled()) print(text);
  }

  /** Sets the exit code of a command that has a result all the same, such as an unhealthy check. */
  protected exitWith(code: number): void {
    process.exitCode = code;
  }

  protected override logJson(document: unknown): void {
    printJson(document);
  }

  protected override async catch(error: Error): Promise<never> {
    if (!(error instanceof CLIError)) throw error;
    const { explainParseError } = await import('./parse-errors.js');
    throw explainParseError(error, this.config.findCommand(this.ctor.id, { must: true }));
  }
}
