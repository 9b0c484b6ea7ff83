// Writes the command reference and the snapshot of all flags and arguments.
import { writeFileSync } from 'node:fs';
import { Config } from '@oclif/core/config';
import { describeCommands } from '../src/cli/describe.js';
import { generatedFiles } from './reference.js';

const root = new URL('../', import.meta.url);
const commands = describeCommands(await Config.load(root.href));
for (const [path, content] of Object.entries(await generatedFiles(commands))) {
  writeFileSync(new URL(path, root), content);
  console.log(`Wrote ${path}`);
}
