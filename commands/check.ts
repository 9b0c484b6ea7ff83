import * as Flags from '@oclif/core/flags';
import { connectionFlags } from '../src/cli/connection-flags.js';
import { addressArg, valueFlag } from '../src/cli/flags.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { renderCheck } from '../src/cli/render/check.js';
import { renderJunit, renderJunitError } from '../src/cli/render/junit.js';
import { renderPrometheus, renderPrometheusDown } from '../src/cli/render/prometheus.js';
import { withSession } from '../src/cli/session.js';
import { withWordedFindings } from '../src/cli/spelling.js';
import { duration } from '../src/cli/values.js';
import { RctError, usageError } from '../src/errors/rct-error.js';
import { checkCluster } from '../src/cluster/check.js';

export default class Check extends RctCommand {
  static override summary = 'Find what is wrong with a cluster, and how to repair it';
  static override description =
    'Asks every node for its own view, and changes nothing. Each finding says what it means for clients and gives the command that repairs it. The exit code is 1 if there is an error. With --strict, it is also 1 if there is a warning.';
  static override examples = [
    'rct check 127.0.0.1:7000',
    'rct check 127.0.0.1:7000 --wait 2m --strict',
    'rct check 127.0.0.1:7000 --format junit > cluster.xml',
  ];
  static override args = addressArg;
  static override flags = {
    wait: valueFlag(duration, {
      helpValue: 'DURATION',
      summary: 'Wait up to this long for the cluster to become healthy',
    }),
    strict: Flags.boolean({ summary: 'Fail on warnings too', default: false }),
    format: Flags.option({
      options: ['text', 'json', 'junit', 'prometheus'] as const,
      helpValue: 'text|json|junit|prometheus',
      summary: 'The form of the report (default: text)',
    })(),
    ...connectionFlags,
  };

  async run(): Promise<object> {
    const { args, flags } = await this.parse(Check);
    const { format = flags.json ? 'json' : 'text', strict, wait: waitMs } = flags;
    if (flags.json && format !== 'json') {
      throw usageError(
        'bad-usage',
        `--json contradicts --format ${format}.`,
        'Use only one of these flags.',
      );
    }
    const result = await withSession(args.address, flags, (session) =>
      checkCluster(session, { strict, waitMs }),
    ).catch((error: unknown) => {
      // A monitor must not take an empty report for a clean one.
      if (error instanceof RctError && error.kind === 'unreachable') {
        if (format === 'junit') this.print(renderJunitError(error));
        if (format === 'prometheus') this.print(renderPrometheusDown());
      }
      throw error;
    });
    if (format === 'text') this.print(renderCheck(result));
    if (format === 'junit') this.print(renderJunit(result.findings, strict, result.unchecked));
    if (format === 'prometheus') this.print(renderPrometheus(result));
    if (format === 'json' && !flags.json) this.logJson(withWordedFindings(result));
    if (!result.ok) this.exitWith(1);
    return withWordedFindings(result);
  }
}
