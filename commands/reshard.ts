import * as Flags from '@oclif/core/flags';
import { moveFlags, runChange } from '../src/cli/change.js';
import { addressArg, valueFlag } from '../src/cli/flags.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { reshardFromFlags } from '../src/cli/reshard-request.js';
import { textSchema, wholeNumber } from '../src/cli/values.js';
import type { ChangeResult } from '../src/operations/change.js';
import { SLOT_COUNT, SlotSet } from '../src/topology/slots.js';

const sources = textSchema((text): string[] | 'all' | undefined => {
  const names = text.split(',').map((name) => name.trim());
  return text.toLowerCase() === 'all' ? 'all' : names.includes('') ? undefined : names;
}, 'Name primaries with commas between them, or write all.');

const slotRanges = textSchema((text) => SlotSet.parse(text), 'Write ranges like 0-99,512.');

export default class Reshard extends RctCommand {
  static override summary = 'Move slots, with their keys, to a primary';
  static override description =
    'Choose the slots either with --slots and --from, or with --range. With --range, you can run the command again to finish an interrupted run. With --slots, a second run moves that many more slots. On a terminal, rct asks for missing flags.';
  static override usage = [
    'reshard [ADDRESS] --to NODE --slots COUNT --from NODE[,NODE...]|all',
    'reshard [ADDRESS] --to NODE --range 0-99,512',
  ];
  static override examples = [
    'rct reshard 127.0.0.1:7000 --to 127.0.0.1:7002 --slots 1000 --from all',
    'rct reshard 127.0.0.1:7000 --to 3f9a1c2e --range 0-99,512 --yes',
  ];
  static override args = addressArg;
  static override flags = {
    to: Flags.string({ helpValue: 'NODE', summary: 'The primary that receives the slots' }),
    slots: valueFlag(wholeNumber(1, SLOT_COUNT), {
      helpValue: 'COUNT',
      summary: 'How many slots to move',
    }),
    from: valueFlag(sources, {
      helpValue: 'NODE[,NODE...]|all',
      summary: 'The primaries that give slots, in proportion to how many they have',
    }),
    range: valueFlag(slotRanges, {
      helpValue: '0-99,512',
      summary: 'Move exactly these slots',
      exclusive: ['slots', 'from'],
    }),
    ...moveFlags,
  };

  async run(): Promise<ChangeResult> {
    const { args, flags } = await this.parse(Reshard);
    return runChange(args.address, flags, reshardFromFlags(flags));
  }
}
