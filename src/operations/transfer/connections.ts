import type { NodeConnection } from '../../connection/node-connection.js';
import type { Command } from '../../connection/replies.js';
import type { Connect } from './job.js';

/** Lets the work open connections to one server, and closes them all after it. */
export async function withConnections<T>(
  open: (setup: Command[]) => NodeConnection,
  work: (connect: Connect) => Promise<T>,
): Promise<T> {
  const opened: NodeConnection[] = [];
  try {
    return await work((database) => {
      const connection = open(database === 0 ? [] : [['SELECT', database]]);
      opened.push(connection);
      return connection;
    });
  } finally {
    for (const connection of opened) connection.close();
  }
}
