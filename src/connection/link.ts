import { Command as WireCommand, Redis } from 'ioredis';
import { formatDuration } from '../errors/wording.js';
import { formatAddress } from '../topology/address.js';
import { describeCommand } from './command-text.js';
import { ConnectionError, explainSocketError, ReplyError, type Trouble } from './node-errors.js';
import type { ConnectionOptions } from './options.js';
import type { Command, Reply } from './replies.js';
import { tlsSocketOptions, type Route } from './socket-options.js';

const JOINED_LENGTH = 64 * 1024;

/**
 * One socket to one node. It never reconnects and never sends a command twice: once it is broken,
 * every command on it fails with the reason.
 */
export class Link {
  private readonly client: Redis;
  private readonly name: string;
  private broken?: [Trouble, string];
  private socketError: unknown;
  private answered = false;
  /** What has been sent in this tick. Text is joined, as each piece costs the socket dearly. */
  private outbox: (string | Buffer)[] = [];
  private owed = 0;
  private watchdog?: NodeJS.Timeout;
  private failConnecting?: () => void;

  constructor(
    route: Route,
    private readonly options: ConnectionOptions,
  ) {
    this.name = formatAddress(route.address);
    this.client = new Redis({
      ...route.address,
      ...(options.tls && { tls: tlsSocketOptions(route, options.tls) }),
      protocol: 2,
      stringNumbers: true,
      lazyConnect: true,
      connectTimeout: 0,
      disconnectTimeout: 0,
      enableOfflineQueue: false,
      enableReadyCheck: false,
      autoResendUnfulfilledCommands: false,
      disableClientInfo: true,
      retryStrategy: () => null,
    });
    this.client.on('error', (error) => (this.socketError ??= error));
    this.client.on('close', () => this.noteClosed());
  }

  get isBroken(): boolean {
    return this.broken !== undefined;
  }

  get remoteIp(): string {
    return this.client.stream.remoteAddress ?? '';
  }

  async connect(): Promise<void> {
    const { connectTimeoutMs, tls } = this.options;
    const what = tls ? 'finish a TLS handshake' : 'accept a connection';
    const timer = afterPendingInput(connectTimeoutMs, () => {
      if (this.client.status === 'ready') return;
      this.close('timeout', `did not ${what} within ${formatDuration(connectTimeoutMs)}`);
    });
    await new Promise<void>((resolve) => {
      this.failConnecting = resolve;
      this.client.connect().then(resolve, (error: unknown) => {
        this.socketError ??= error;
        this.noteClosed();
      });
    });
    clearTimeout(timer);
    if (this.broken) throw new ConnectionError(this.name, ...this.broken);
    // Any bytes count as progress, so that a long reply is not taken for silence.
    this.client.stream.on('data', () => this.watchdog?.refresh());
  }

  /** Commands that are sent in the same tick leave in one write. */
  send(command: Command): Promise<Reply> {
    if (this.broken) return Promise.reject(new ConnectionError(this.name, ...this.broken));
    this.options.log?.(`${this.name} ${describeCommand(command)}`);
    if (this.owed++ === 0) this.watch();
    // ioredis reshapes the arguments and replies of the commands that it knows in lower case.
    const wire = new WireCommand(command[0].toUpperCase(), command.slice(1));
    this.client.sendCommand(wire, this.collector);
    return (wire.promise as Promise<WireReply>).then(this.onReply, (error: unknown) => {
      if (error instanceof Error && error.name === 'ReplyError') {
        // The server says this before it reads anything, and hangs up.
        if (error.message.startsWith('ERR max number of clients')) {
          this.close('unreachable', 'has reached its maxclients');
          throw new ConnectionError(this.name, ...this.noteClosed());
        }
        this.onReply(null);
        throw new ReplyError(this.name, command, error.message);
      }
      this.socketError ??= error;
      throw new ConnectionError(this.name, ...this.noteClosed(), true);
    });
  }

  close(trouble: Trouble = 'unreachable', detail = 'is no longer connected'): void {
    this.broken ??= [trouble, detail];
    clearTimeout(this.watchdog);
    this.failConnecting?.();
    if (this.client.status === 'end') return;
    this.client.disconnect();
    // A frozen peer never answers a polite close.
    (this.client.stream as Redis['stream'] | undefined)?.destroy();
  }

  private readonly onReply = (reply: WireReply): Reply => {
    this.answered = true;
    this.owed--;
    return withIntegers(reply);
  };

  private noteClosed(): [Trouble, string] {
    const tls = this.options.tls !== undefined;
    const reason =
      this.broken ?? explainSocketError(this.socketError, { tls, answered: this.answered });
    this.close(...reason);
    return reason;
  }

  private readonly collector = {
    write: (piece: string | Buffer): void => {
      const last = this.outbox.at(-1);
      if (last === undefined) process.nextTick(() => this.flush());
      if (typeof last === 'string' && typeof piece === 'string' && last.length < JOINED_LENGTH) {
        this.outbox[this.outbox.length - 1] = last + piece;
      } else this.outbox.push(piece);
    },
  } as unknown as Redis['stream'];

  private flush(): void {
    const { stream } = this.client;
    const pieces = this.outbox;
    this.outbox = [];
    if (this.broken) return;
    stream.cork();
    for (const piece of pieces) stream.write(piece);
    stream.uncork();
  }

  private watch(): void {
    if (this.watchdog) return void this.watchdog.refresh();
    const { timeoutMs } = this.options;
    this.watchdog = setTimeout(() => {
      const { bytesRead } = this.client.stream;
      if (this.owed === 0) return;
      setImmediate(() => {
        if (this.client.stream.bytesRead !== bytesRead) return;
        this.close('timeout', `did not answer within ${formatDuration(timeoutMs)}`);
      });
    }, timeoutMs);
  }
}

/** Integers arrive as text, because ioredis would round those beyond 2^53. */
type WireReply = Buffer | string | null | Error | WireReply[];

function withIntegers(reply: WireReply): Reply {
  if (Array.isArray(reply)) return reply.map(withIntegers);
  if (typeof reply !== 'string') return reply;
  const value = Number(reply);
  return Number.isSafeInteger(value) || !/^-?\d+$/.test(reply) ? value : BigInt(reply);
}

// If rct itself was suspended, its timers fire before it reads what has arrived meanwhile.
function afterPendingInput(delayMs: number, action: () => void): NodeJS.Timeout {
  return setTimeout(() => setImmediate(action), delayMs);
}
