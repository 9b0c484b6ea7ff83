import { isTerminal } from './output.js';
import { plainReporter, type Reporter } from './reporter.js';

/** Live tasks on a terminal, and a few plain lines anywhere else. */
export async function chooseReporter(verbose = false): Promise<Reporter> {
  if (verbose || !isTerminal(process.stderr) || process.env.TERM === 'dumb') return plainReporter();
  return (await import('./live-reporter.js')).liveReporter();
}
