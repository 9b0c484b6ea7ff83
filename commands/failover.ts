import * as Flags from '@oclif/core/flags';
import { failoverFlags, runChange } from '../src/cli/change.js';
import { requiredArg } from '../src/cli/flags.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { amended, RctError, usageError } from '../src/errors/rct-error.js';
import type { ChangeResult } from '../src/operations/change.js';
import { failover } from '../src/operations/failover.js';
import { parseEndpoints } from '../src/topology/address.js';

export default class Failover extends RctCommand {
  static override summary = 'Make a replica the primary of its shard';
  static override description =
    'If you name a replica, rct promotes it. If you name a primary, rct promotes its best replica. So a second run swaps the roles back, unless you name the new primary with --to. Without --force or --takeover, no write is lost. rct never adds those flags by itself.';
  static override examples = [
    'rct failover 10.0.0.2:7001',
    'rct failover 10.0.0.1:7000 --to 10.0.0.2:7001 --yes',
    'rct failover 10.0.0.2:7001 --force',
  ];
  static override args = {
    node_address: requiredArg('The replica to promote, or the primary to replace'),
  };
  static override flags = {
    to: Flags.string({
      helpValue: 'NODE',
      summary: 'The member of the shard that should be the primary',
    }),
    force: Flags.boolean({
      summary: 'Do not wait for the old primary; its last writes may be lost',
      exclusive: ['takeover'],
    }),
    takeover: Flags.boolean({
      summary: 'Like --force, but with no election; more writes may be lost',
    }),
    ...failoverFlags,
  };

  async run(): Promise<ChangeResult> {
    const { args, flags } = await this.parse(Failover);
    const seeds = parseEndpoints(args.node_address);
    if (seeds.length > 1) {
      throw usageError('bad-usage', 'The address says which node fails over.', 'Give only one.');
    }
    const mode = flags.takeover ? 'takeover' : flags.force ? 'force' : 'coordinated';
    return runChange(
      seeds,
      { ...flags, 'accept-data-loss': mode !== 'coordinated' },
      failover({ to: flags.to, mode }),
    ).catch(adviseOnDeadNode);
  }
}

function adviseOnDeadNode(error: unknown): never {
  if (!(error instanceof RctError) || error.kind !== 'unreachable') throw error;
  if (error.code !== 'node-unreachable') throw error;
  const remedy = [...error.remedies, 'To replace a primary that is down, name its replica.'];
  throw amended(error, { remedy });
}
