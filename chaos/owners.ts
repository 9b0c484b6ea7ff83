import { groupBy } from '../src/collections/groups.js';
import { ReplyError } from '../src/connection/node-errors.js';
import type { Command, Reply } from '../src/connection/replies.js';
import { keySlot } from '../src/topology/key-slot.js';
import { nameOf, type Topology } from '../src/topology/topology.js';
import type { TestNode } from '../test/support/node.js';

type CommandsFor = (key: string) => Command[];

/** Sends commands straight to the owners of their keys, in one pipeline for each. */
export class Owners {
  constructor(
    private readonly topology: Topology,
    private readonly servers: TestNode[],
  ) {}

  get anyServer() {
    return this.servers[0];
  }

  async write(keys: string[], commandsFor: CommandsFor) {
    const replies = await this.read(keys, commandsFor);
    const error = replies.flat().find((reply) => reply instanceof Error);
    if (error) throw error;
  }

  /** The replies for each key. An error about a key is a reply; one about the cluster is thrown. */
  async read(keys: string[], commandsFor: CommandsFor) {
    const replies = new Map<string, Reply[]>();
    for (const [server, own] of groupBy(keys, (key) => this.ownerOf(key))) {
      const commands = own.map(commandsFor);
      const send = () => server.connection.pipeline(commands.flat());
      // The server may close the connection as idle, just as the commands are on their way.
      const all = await send().catch(send);
      let at = 0;
      for (const [index, key] of own.entries()) {
        const some = all.slice(at, (at += commands[index].length));
        replies.set(key, await this.followAsk(some, commands[index]));
      }
    }
    return keys.map((key) => replies.get(key)!);
  }

  // A recovery that failed can leave slots open, and the keys must be counted all the same.
  private async followAsk(replies: Reply[], commands: Command[]) {
    const error = replies.find((reply) => reply instanceof ReplyError);
    if (error && ['MOVED', 'CLUSTERDOWN', 'LOADING'].includes(error.prefix)) throw error;
    if (error?.prefix !== 'ASK') return replies;
    const asked = commands.flatMap((command): Command[] => [['ASKING'], command]);
    const all = await this.serverAt(error.reply.split(' ')[2]).connection.pipeline(asked);
    return all.filter((_, index) => index % 2 === 1);
  }

  private ownerOf(key: string) {
    const slot = keySlot(key);
    const owner = this.topology.nodes.find(({ slots }) => slots.has(slot));
    if (!owner) throw new Error(`slot ${slot} has no owner`);
    return this.serverAt(nameOf(owner));
  }

  private serverAt(address: string) {
    return this.servers.find((server) => server.address === address)!;
  }
}
