import type { Cluster } from '../cluster/cluster.js';
import { keepReplyError, NodeConnection } from '../connection/node-connection.js';
import type { Command, Reply } from '../connection/replies.js';
import { required } from '../errors/rct-error.js';
import { compareValues, type Held } from '../keyspace/same-value.js';
import type { KeyCopy } from './key-copies.js';

/** Copies of keys, and a connection to the database that holds them. */
export interface Side {
  readonly connection: NodeConnection;
  readonly copies: readonly KeyCopy[];
}

/**
 * The losing copies whose values would be lost. Both sides have the same keys in the same order.
 * Where payloads differ and the user may not read the content, the copy counts as different.
 */
export async function differingTwins(
  cluster: Cluster,
  losers: Side,
  winners: Side,
): Promise<KeyCopy[]> {
  const held = ({ connection, copies }: Side, index: number): Held => ({
    dump: required(copies[index], 'a twin'),
    connection: new Asking(cluster, connection),
  });
  const differing: KeyCopy[] = [];
  for (const [index, copy] of losers.copies.entries()) {
    const comparing = compareValues(held(losers, index), held(winners, index));
    if ((await comparing.catch(keepReplyError)) !== 'same') differing.push(copy);
  }
  return differing;
}

/** Sends through another connection, and so that a node answers for a slot that it only imports. */
class Asking extends NodeConnection {
  constructor(
    cluster: Cluster,
    private readonly through: NodeConnection,
  ) {
    super(through.route, cluster.options);
  }

  override async send(command: Command): Promise<Reply> {
    const [, reply = null] = await this.through.batch([['ASKING'], command]);
    return reply;
  }
}
