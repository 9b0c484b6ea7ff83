import type { NodeConnection } from '../connection/node-connection.js';
import type { Command } from '../connection/replies.js';

/** Tells whether a key was written while it was being read, by WATCH on a connection of its own. */
export class KeyWatch {
  private generation?: number;

  constructor(private readonly connection: NodeConnection) {}

  async begin(key: Buffer): Promise<void> {
    await this.connection.batch([['UNWATCH'], ['WATCH', key]]);
    this.generation = this.connection.generation;
  }

  /** Runs the commands, in one step, only if the key is untouched. Says whether it was. */
  async ifUnchanged(...commands: Command[]): Promise<boolean> {
    const { connection } = this;
    // MULTI goes alone: if it were refused, the commands behind it would simply run.
    await connection.call('MULTI');
    // A new socket watches nothing.
    const watching = connection.isOpen && connection.generation === this.generation;
    const replies = await connection.batch(watching ? [...commands, ['EXEC']] : [['EXEC']]);
    const results = replies.at(-1);
    const error = Array.isArray(results) && results.find((result) => result instanceof Error);
    if (error) throw error;
    return watching && results !== null;
  }
}
