import { connectionFlags } from '../src/cli/connection-flags.js';
import { addressArg } from '../src/cli/flags.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { renderShards } from '../src/cli/render/shards.js';
import { withSession } from '../src/cli/session.js';
import { summarizeShards, type ShardSummary } from '../src/topology/summary.js';

export default class Info extends RctCommand {
  static override summary = 'Show the shards of a cluster, with their replicas';
  static override examples = ['rct info 127.0.0.1:7000'];
  static override args = addressArg;
  static override flags = connectionFlags;

  async run(): Promise<{ shards: ShardSummary[] }> {
    const { args, flags } = await this.parse(Info);
    const topology = await withSession(args.address, flags, ({ cluster }) => cluster.observe());
    const shards = summarizeShards(topology);
    this.print(renderShards(shards));
    return { shards };
  }
}
