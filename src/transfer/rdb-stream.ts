import type { Socket } from 'node:net';
import { formatDuration } from '../text/wording.js';
import { formatAddress } from '../topology/address.js';
import type { ReachableNode } from '../topology/topology.js';
import type { Cluster } from '../cluster/cluster.js';
import { describeCommand } from '../connection/command-text.js';
import { authenticationError } from '../connection/node-connection.js';
import { ConnectionError, explainSocketError, ReplyError } from '../connection/node-errors.js';
import type { ConnectionOptions } from '../connection/options.js';
import { readInfo } from '../cluster/reads.js';
import { RdbFraming } from './rdb-framing.js';
import { explainHangUp } from './rdb-hang-up.js';
import type { Command } from '../connection/replies.js';
import { authCommand, openSocket, type Route } from '../connection/socket-options.js';
import { throwIfStopped } from '../connection/wait.js';

const LONGEST_LINE = 4096;
// Otherwise the server buffers every write for us while the snapshot is on its way.
const RDB_ONLY: Command = ['REPLCONF', 'rdb-only', 1];

/** A snapshot of a node's data, as the bytes of an RDB file. It ends only if the whole has come. */
export async function* streamRdb(
  cluster: Cluster,
  node: ReachableNode,
  signal: AbortSignal,
): AsyncGenerator<Buffer, void> {
  throwIfStopped(signal);
  const wire = new SyncSocket(cluster.routeTo(node.id), cluster.options, signal);
  let [buffered, asked, begun] = [false, false, false];
  try {
    const auth = authCommand(cluster.options);
    if (auth) await wire.ask(auth);
    await wire.ask(['CLUSTER', 'MYID']);
    if ((await wire.line()) !== node.id) {
      throw new ConnectionError(wire.name, 'replaced', 'is now the address of another node');
    }
    for (const wish of wishesFor(node)) {
      await wire.ask(wish).catch((error: unknown) => {
        // An older server does without.
        if (!(error instanceof ReplyError) || error.prefix === 'NOPERM') throw error;
        buffered ||= wish === RDB_ONLY;
      });
    }
    asked = true;
    const framing = new RdbFraming(wire.name, await wire.ask(['SYNC']));
    begun = true;
    while (!framing.done) yield framing.take(await wire.bytes());
  } catch (error) {
    if (!asked || !(error instanceof ConnectionError) || error.why !== 'closed') throw error;
    const after = await readInfo(cluster.connection(node.id)).catch(() => undefined);
    throw after
      ? explainHangUp(error, { before: node.report.info, after, buffered, begun })
      : error;
  } finally {
    wire.close();
  }
}

function wishesFor({ report: { info } }: ReachableNode): Command[] {
  const wishes: Command[] = [['REPLCONF', 'capa', 'eof'], RDB_ONLY];
  // Valkey picks the RDB version by this, and an older one cannot hold all of its types.
  return info.flavor === 'valkey' ? [...wishes, ['REPLCONF', 'version', info.version]] : wishes;
}

/** The few commands that precede a snapshot are all text. */
function encode(command: Command): string {
  const words = command.map(String).map((word) => `$${Buffer.byteLength(word)}\r\n${word}\r\n`);
  return `*${words.length}\r\n${words.join('')}`;
}

/** A bare socket, because a client library would gather the whole RDB in memory as one reply. */
class SyncSocket {
  readonly name: string;
  private readonly socket: Socket;
  private readonly chunks: AsyncIterator<Buffer, undefined>;
  private unread: Buffer = Buffer.alloc(0);
  private answered = false;

  constructor(
    route: Route,
    private readonly options: ConnectionOptions,
    private readonly signal: AbortSignal,
  ) {
    this.name = formatAddress(route.address);
    this.socket = openSocket(route, options.tls);
    // The next read reports it.
    this.socket.on('error', () => undefined);
    this.chunks = this.socket[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
    signal.addEventListener('abort', this.close);
  }

  /** Gives the first line of the reply. */
  async ask(command: Command): Promise<string> {
    this.options.log?.(`${this.name} ${describeCommand(command)}`);
    this.socket.write(encode(command));
    const line = await this.line();
    if (!line.startsWith('-')) return line;
    const error = new ReplyError(this.name, command, line.slice(1));
    throw authenticationError(error) ?? error;
  }

  /** Skips the empty lines by which a server shows that it is still saving. */
  async line(): Promise<string> {
    for (let text = ''; ;) {
      const bytes = await this.bytes();
      const end = bytes.indexOf('\n') + 1 || bytes.length;
      this.unread = bytes.subarray(end);
      text = (text + bytes.toString('latin1', 0, end)).trimStart();
      if (text.endsWith('\n') || text.length > LONGEST_LINE) return text.trimEnd();
    }
  }

  async bytes(): Promise<Buffer> {
    const { unread } = this;
    this.unread = Buffer.alloc(0);
    return unread.length > 0 ? unread : this.receive();
  }

  readonly close = (): void => {
    this.signal.removeEventListener('abort', this.close);
    this.socket.destroy();
  };

  // The deadline runs only while we wait for the server, and not while a slow disk holds us up.
  private async receive(): Promise<Buffer> {
    const { timeoutMs, connectTimeoutMs, tls } = this.options;
    const limitMs = this.answered ? timeoutMs : connectTimeoutMs;
    const timer = setTimeout(() => {
      const detail = `sent nothing for ${formatDuration(limitMs)}`;
      this.socket.destroy(new ConnectionError(this.name, 'timeout', detail));
    }, limitMs);
    let cause: unknown;
    try {
      const { value } = await this.chunks.next();
      this.answered ||= value !== undefined;
      if (value) return value;
    } catch (error) {
      cause = error;
    } finally {
      clearTimeout(timer);
    }
    throwIfStopped(this.signal);
    if (cause instanceof ConnectionError) throw cause;
    const state = { tls: tls !== undefined, answered: this.answered };
    throw new ConnectionError(this.name, ...explainSocketError(cause, state));
  }
}
