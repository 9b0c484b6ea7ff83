import * as Flags from '@oclif/core/flags';
import { moveFlags, runChange } from '../src/cli/change.js';
import { ADDRESS_HELP, requiredArg } from '../src/cli/flags.js';
import { RctCommand } from '../src/cli/rct-command.js';
import type { ChangeResult } from '../src/operations/change.js';
import { delNode } from '../src/operations/del-node.js';

export default class DelNode extends RctCommand {
  static override summary = 'Remove a node, dead or alive, from a cluster';
  static override description =
    "Gives the node's replicas to other primaries, makes every member forget the node, and then resets it. The reset deletes the data on a replica. To remove a primary that has slots, add --drain.";
  static override examples = [
    'rct del-node 10.0.0.1:7000 10.0.0.4:7001',
    'rct del-node 10.0.0.1:7000 10.0.0.4:7000 --drain --shutdown',
    'rct del-node 10.0.0.1:7000 3f2a9c1e --yes',
  ];
  static override args = {
    address: requiredArg(ADDRESS_HELP),
    node: requiredArg('The node to remove: its address, its ID or the start of its ID'),
  };
  static override flags = {
    drain: Flags.boolean({ summary: 'First move its slots to the other primaries' }),
    shutdown: Flags.boolean({ summary: 'Stop its server afterwards' }),
    'must-exist': Flags.boolean({ summary: 'Exit 3 if the node is not a member' }),
    ...moveFlags,
  };

  async run(): Promise<ChangeResult> {
    const { args, flags } = await this.parse(DelNode);
    const { drain, shutdown, 'must-exist': mustExist } = flags;
    return runChange(args.address, flags, delNode({ node: args.node, drain, shutdown, mustExist }));
  }
}
