import type { NodeConnection } from '../connection/node-connection.js';
import type { Command } from '../connection/replies.js';
import { ReplyRoom } from '../keyspace/reply-room.js';
import type { Connect } from './job.js';

// The shortest `timeout` that a server can have is a second.
const HEARTBEAT_MS = 300;

/**
 * Lets the work open connections to one server, and closes them all after it. They share the
 * server's room for replies, and none falls idle, which would cost it a cursor or a WATCH.
 */
export async function withConnections<T>(
  open: (setup: Command[]) => NodeConnection,
  work: (connect: Connect) => Promise<T>,
): Promise<T> {
  const control = open([]);
  const opened = [control];
  const waiting = new Set<NodeConnection>();
  const heartbeat = setInterval(() => {
    for (const connection of opened.filter((one) => one.isOpen && !waiting.has(one))) {
      waiting.add(connection);
      const ended = (): boolean => waiting.delete(connection);
      connection.call('TIME').then(ended, ended);
    }
  }, HEARTBEAT_MS);
  try {
    const room = await ReplyRoom.measure(control);
    return await room.around(() =>
      work((database) => {
        const connection = open(database === 0 ? [] : [['SELECT', database]]);
        opened.push(connection);
        room.cover(connection);
        return connection;
      }),
    );
  } finally {
    clearInterval(heartbeat);
    for (const connection of opened) connection.close();
  }
}
