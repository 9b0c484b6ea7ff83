import type { Cluster } from '../cluster/cluster.js';
import { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import type { Command, Reply } from '../connection/replies.js';

/**
 * Sends through another connection, to a node that holds keys in a slot that is not its own. The
 * slot is marked IMPORTING only for each pipeline, so rct reaches those keys and clients do not.
 */
export class BrieflyImporting extends NodeConnection {
  constructor(
    cluster: Cluster,
    private readonly through: NodeConnection,
    private readonly mark: { slot: number; from: string },
  ) {
    super(through.route, cluster.options);
  }

  override async send(command: Command): Promise<Reply> {
    const [reply = null] = await this.batch([command]);
    return reply;
  }

  override async pipeline(commands: readonly Command[]): Promise<(Reply | ReplyError)[]> {
    const { slot, from } = this.mark;
    const [marked, ...replies] = await this.through.pipeline([
      ['CLUSTER', 'SETSLOT', slot, 'IMPORTING', from],
      ...commands,
      ['CLUSTER', 'SETSLOT', slot, 'STABLE'],
    ]);
    if (marked instanceof ReplyError) throw marked;
    return replies.slice(0, -1);
  }
}
