import * as Flags from '@oclif/core/flags';
import { connectionFlags } from '../src/cli/connection-flags.js';
import { addressArg, valueFlag } from '../src/cli/flags.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { renderInfo } from '../src/cli/render/info.js';
import { withSession } from '../src/cli/session.js';
import { interruptedExitCode } from '../src/cli/signals.js';
import { duration } from '../src/cli/values.js';
import { watch } from '../src/cli/watch.js';
import { usageError } from '../src/errors/rct-error.js';
import { summarizeCluster, type ClusterSummary } from '../src/topology/summary.js';

const DEFAULT_INTERVAL_MS = 1000;

export default class Info extends RctCommand {
  static override summary = 'Show the shards of a cluster, with their replicas';
  static override description =
    'Shows a table of the nodes and a map of the slots that each primary owns. It changes nothing. To learn whether the cluster is healthy, use rct check.';
  static override examples = ['rct info 127.0.0.1:7000', 'rct info 127.0.0.1:7000 --watch'];
  static override args = addressArg;
  static override flags = {
    watch: Flags.boolean({ summary: 'Show it again and again, until Ctrl-C' }),
    interval: valueFlag(duration, {
      helpValue: 'DURATION',
      summary: 'The time between updates with --watch (default: 1s)',
      dependsOn: ['watch'],
    }),
    ...connectionFlags,
  };

  async run(): Promise<ClusterSummary | undefined> {
    const { args, flags } = await this.parse(Info);
    if (flags.watch && flags.json) {
      throw usageError(
        'bad-usage',
        '--json prints one document, so it cannot be used with --watch.',
        'Run rct info --json in a loop.',
      );
    }
    return withSession(args.address, flags, async ({ cluster, signal }) => {
      const look = async (): Promise<ClusterSummary> => summarizeCluster(await cluster.observe());
      if (flags.watch) {
        await watch(flags.interval ?? DEFAULT_INTERVAL_MS, signal, () => look().then(renderInfo));
        if (signal.aborted) this.exitWith(interruptedExitCode());
        return undefined;
      }
      const summary = await look();
      this.print(renderInfo(summary));
      return summary;
    });
  }
}
