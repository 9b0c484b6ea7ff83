// Finds or unpacks a server once, before many test processes would each ask for one.
import { reportFailure } from '../src/cli/failure.js';
import { findServer } from '../src/sandbox/find-server.js';

try {
  const program = await findServer({ onUnpack: (title) => console.error(`${title}...`) });
  if (process.argv.includes('--print')) console.log(program);
} catch (error) {
  process.exitCode = reportFailure(error, false);
}
