import { failoverFlags, runChange } from '../src/cli/change.js';
import { ADDRESS_HELP, requiredArg } from '../src/cli/flags.js';
import { colors, wrap } from '../src/cli/output.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { failure } from '../src/errors/rct-error.js';
import { run, SAME_CLUSTER } from '../src/errors/remedy.js';
import { listOf, printable } from '../src/text/wording.js';
import type { ChangeResult } from '../src/operations/change.js';
import { evacuate } from '../src/operations/evacuate.js';
import type { Verdict } from '../src/planning/evacuate.js';

export default class Evacuate extends RctCommand {
  static override summary = 'Move every primary off a host or a zone';
  static override description =
    'Fails the primaries over one at a time, each to a replica elsewhere, and then says whether it is safe to switch the host or zone off. Exit code 0 means that it is safe, except in a dry run.';
  static override examples = [
    'rct evacuate 10.0.0.1:7000 10.0.0.3',
    'rct evacuate 10.0.0.1:7000 east --zone 10.0.0.3=east --yes',
  ];
  static override args = {
    address: requiredArg(ADDRESS_HELP),
    host_or_zone: requiredArg('The host, without a port, or the zone'),
  };
  static override flags = failoverFlags;

  async run(): Promise<ChangeResult & Verdict> {
    const { args, flags } = await this.parse(Evacuate);
    const change = evacuate(args.host_or_zone);
    const changed = await runChange(args.address, flags, change);
    const result = { ...changed, ...change.verdict(changed) };
    if (result.status === 'planned') return result;
    const place = printable(args.host_or_zone);
    if (!result.safe) {
      const address = result.shards.find(({ primary }) => primary.reachable)?.primary.address;
      throw failure(
        'not-safe',
        `It is not safe to switch off ${place}. ${result.reasons.join(' ')}`,
        run('See what the cluster needs', 'check', address ?? SAME_CLUSTER),
        result,
      );
    }
    if (result.unprotected.length > 0) {
      this.print(
        wrap(`While ${place} is off, no replica can take over from ${listOf(result.unprotected)}.`),
      );
    }
    this.print(colors.green(`It is safe to switch off ${place}.`));
    return result;
  }
}
