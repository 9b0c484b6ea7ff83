import { failoverFlags, runChange } from '../src/cli/change.js';
import { addressArg } from '../src/cli/flags.js';
import { RctCommand } from '../src/cli/rct-command.js';
import type { ChangeResult } from '../src/operations/change.js';
import { spread } from '../src/operations/spread.js';

export default class Spread extends RctCommand {
  static override summary = 'Even out primaries and replicas over hosts and zones';
  static override description =
    'If the members of a shard share a host or a zone, it swaps replicas between shards. It then spreads the primaries evenly, with as few failovers as possible. No slot moves. Run it after maintenance.';
  static override examples = [
    'rct spread 10.0.0.1:7000',
    'rct spread 10.0.0.1:7000 --zone 10.0.0.1=east --zone 10.0.0.2=west --yes',
  ];
  static override args = addressArg;
  static override flags = failoverFlags;

  async run(): Promise<ChangeResult> {
    const { args, flags } = await this.parse(Spread);
    return runChange(args.address, flags, spread());
  }
}
