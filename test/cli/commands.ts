import { Config } from '@oclif/core/config';
import { describeCommands } from '../../src/cli/describe.js';

export const builtCommands = async () =>
  describeCommands(await Config.load(new URL('../../', import.meta.url).href));
