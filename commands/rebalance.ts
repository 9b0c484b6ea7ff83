import * as Flags from '@oclif/core/flags';
import { moveFlags, runChange } from '../src/cli/change.js';
import { addressArg, repeatedFlag, valueFlag } from '../src/cli/flags.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { percentage, readDecimal, splitPair, textSchema } from '../src/cli/values.js';
import type { ChangeResult } from '../src/operations/change.js';
import { DEFAULT_THRESHOLD_PERCENT, rebalance } from '../src/operations/rebalance.js';

const nodeWeight = textSchema((text) => {
  const [node, number = ''] = splitPair(text) ?? [];
  const weight = readDecimal(number);
  return node === undefined || weight === undefined ? undefined : { node, weight };
}, 'Write NODE=WEIGHT, with a weight of 0 or more, such as 10.0.0.1:7000=2.');

export default class Rebalance extends RctCommand {
  static override summary = 'Even out the slots, or the load, over the primaries';
  static override description =
    'Moves the fewest slots that leave each primary within one slot of its share. With --by, it evens out keys, memory or CPU time instead. Primaries that have no slots get a share too. Run it again to finish an interrupted run.';
  static override examples = [
    'rct rebalance 127.0.0.1:7000',
    'rct rebalance 127.0.0.1:7000 --weight 127.0.0.1:7002=0 --yes',
    'rct rebalance 127.0.0.1:7000 --by memory --dry-run',
  ];
  static override args = addressArg;
  static override flags = {
    by: Flags.option({
      options: ['slots', 'keys', 'memory', 'cpu'] as const,
      helpValue: 'slots|keys|memory|cpu',
      summary: 'What to even out (default: slots)',
    })(),
    weight: repeatedFlag(nodeWeight, {
      helpValue: 'NODE=W',
      summary: "A primary's relative share (default: 1); 0 moves all its slots away",
    }),
    threshold: valueFlag(percentage, {
      helpValue: 'PERCENT',
      summary: `Move nothing if every primary is within this percentage of its share (default: ${DEFAULT_THRESHOLD_PERCENT})`,
    }),
    'skip-empty': Flags.boolean({ summary: 'Leave out the primaries that have no slots' }),
    ...moveFlags,
  };

  async run(): Promise<ChangeResult> {
    const { args, flags } = await this.parse(Rebalance);
    const { by, weight: weights, threshold: thresholdPercent, 'skip-empty': skipEmpty } = flags;
    return runChange(args.address, flags, rebalance({ by, weights, thresholdPercent, skipEmpty }));
  }
}
