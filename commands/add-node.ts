import * as Flags from '@oclif/core/flags';
import { moveFlags, runChange } from '../src/cli/change.js';
import { ADDRESS_HELP, requiredArg } from '../src/cli/flags.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { addNode } from '../src/operations/add-node.js';
import type { ChangeResult } from '../src/operations/change.js';
import { parseEndpoint } from '../src/topology/address.js';

export default class AddNode extends RctCommand {
  static override summary = 'Add an empty node to a cluster';
  static override description =
    "By default, the node becomes a primary with no slots, and gets the cluster's functions. The command returns when every member knows the node. For a replica, it also waits until the replica is in sync.";
  static override examples = [
    'rct add-node 10.0.0.4:7000 10.0.0.1:7000 --rebalance',
    'rct add-node 10.0.0.5:7000 10.0.0.1:7000 --replica',
    'rct add-node 10.0.0.5:7000 10.0.0.1:7000 --replica-of 10.0.0.4:7000',
  ];
  static override args = {
    new: requiredArg('The node to add, as host:port'),
    address: requiredArg(ADDRESS_HELP),
  };
  static override flags = {
    replica: Flags.boolean({
      summary: 'Add it as a replica of the shard with the fewest replicas',
      exclusive: ['replica-of', 'rebalance'],
    }),
    'replica-of': Flags.string({
      helpValue: 'NODE',
      summary: 'Add it as a replica of this primary',
      exclusive: ['rebalance'],
    }),
    rebalance: Flags.boolean({ summary: 'Add it as a primary, with an even share of the slots' }),
    ...moveFlags,
  };

  async run(): Promise<ChangeResult> {
    const { args, flags } = await this.parse(AddNode);
    const primary = flags['replica-of'];
    const isReplica = flags.replica || primary !== undefined;
    const as = isReplica ? 'replica' : flags.rebalance ? 'rebalance' : 'primary';
    return runChange(
      args.address,
      flags,
      addNode({ address: parseEndpoint(args.new), as, primary }),
    );
  }
}
