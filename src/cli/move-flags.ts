import * as Flags from '@oclif/core/flags';
import { DEFAULT_MOVE_OPTIONS as defaults, type MoveOptions } from '../migration/options.js';
import { valueFlag, type FlagValues } from './flags.js';
import { wholeNumber } from './values.js';

const helpGroup = 'MOVING';

/** The flags of every command that may move slots. */
export const engineFlags = {
  engine: Flags.option({
    helpGroup,
    options: ['auto', 'migrate', 'atomic'] as const,
    helpValue: 'auto|migrate|atomic',
    summary: 'How slots move (default: auto)',
  })(),
  parallel: valueFlag(wholeNumber(1, 256), {
    helpGroup,
    helpValue: 'N',
    summary: `The most moves that run at the same time (default: ${defaults.parallel})`,
  }),
  batch: valueFlag(wholeNumber(1, 100_000), {
    helpGroup,
    helpValue: 'N',
    summary: `The most keys to send in one MIGRATE (default: ${defaults.batch})`,
  }),
  rate: valueFlag(wholeNumber(1, 1_000_000_000), {
    helpGroup,
    helpValue: 'KEYS_PER_SECOND',
    summary: 'The most keys to move per second',
  }),
  'allow-unreplicated': Flags.boolean({
    helpGroup,
    summary: 'Go on if a replica stops replicating; moved keys can be lost if it is then elected',
  }),
};

export type EngineFlags = Partial<FlagValues<typeof engineFlags>>;

export function moveOptionsOf(flags: EngineFlags): MoveOptions {
  const { engine = defaults.engine, parallel = defaults.parallel, batch = defaults.batch } = flags;
  return {
    engine,
    parallel,
    batch,
    rate: flags.rate,
    allowUnreplicated: flags['allow-unreplicated'],
  };
}
