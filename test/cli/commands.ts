import { describeCommands } from '../../src/cli/describe.js';

export const builtCommands = () =>
  describeCommands(new URL('../../dist/commands/', import.meta.url));
