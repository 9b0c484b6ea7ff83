import { execaSync } from 'execa';

/** Skips the test where a program is missing. CI installs them all, so there it is a failure. */
export function needsProgram(context: Mocha.Context, program: string) {
  if (!execaSync('sh', ['-c', 'command -v "$0"', program], { reject: false }).failed) return;
  if (process.env.RCT_TEST_ALL) throw new Error(`${program} is not installed`);
  context.skip();
}
