import { once } from 'node:events';
import type { Socket } from 'node:net';
import { AbstractConnector, Redis, ReplyError as ServerError } from 'ioredis';
import { required } from '../errors/rct-error.js';
import { formatDuration } from '../text/wording.js';
import { formatAddress } from '../topology/address.js';
import { describeCommand } from './command-text.js';
import { ConnectionError, explainSocketError, ReplyError, type Breakdown } from './node-errors.js';
import type { ConnectionOptions } from './options.js';
import type { Command, Reply } from './replies.js';
import { openSocket, type Route } from './socket-options.js';

// With rct's own start, a frozen node is named within a second.
const NOTICEABLE_MS = 600;
/** These wait for something other than their node, whose silence therefore says nothing. */
const BLOCKING = /^(WAIT|WAITAOF|MIGRATE|B[LRZ]M?POP\w*|BLMOVE|XREAD\w*)$/;

/**
 * One socket to one node. It never reconnects and never sends a command twice: once it is broken,
 * every command on it fails with the reason.
 */
export class Link {
  private readonly name: string;
  private socket?: Socket;
  private client?: Redis;
  private broken?: [Breakdown, string];
  private socketError: unknown;
  private answered = false;
  private owed = 0;
  private watchdog?: NodeJS.Timeout;
  private silenceTimer?: NodeJS.Timeout;
  private isBlocked = false;
  private failConnecting?: () => void;

  constructor(
    private readonly route: Route,
    private options: ConnectionOptions,
  ) {
    this.name = formatAddress(route.address);
  }

  get isBroken(): boolean {
    return this.broken !== undefined;
  }

  get isIdle(): boolean {
    return this.owed === 0;
  }

  get remoteIp(): string {
    return this.socket?.remoteAddress ?? '';
  }

  async connect(): Promise<void> {
    const { connectTimeoutMs, tls } = this.options;
    const what = tls ? 'finish a TLS handshake' : 'accept a connection';
    this.watchForSilence();
    const timer = afterPendingInput(connectTimeoutMs, () => {
      if (this.client) return;
      this.close(
        tls ? 'timeout' : 'not-accepted',
        `did not ${what} within ${formatDuration(connectTimeoutMs)}`,
      );
    });
    await new Promise<void>((resolve) => {
      this.failConnecting = resolve;
      this.open().then(resolve, (error: unknown) => {
        this.socketError ??= error;
        this.noteClosed();
      });
    });
    clearTimeout(timer);
    if (this.broken) throw new ConnectionError(this.name, ...this.broken);
  }

  /** Commands that are sent in the same tick leave in one write. */
  send(command: Command): Promise<Reply> {
    if (this.broken) return Promise.reject(new ConnectionError(this.name, ...this.broken));
    const [socket, client] = [required(this.socket, 'a socket'), required(this.client, 'a client')];
    this.options.log?.(`${this.name} ${describeCommand(command)}`);
    if (this.owed++ === 0) this.watch(socket);
    const name = command[0].toUpperCase();
    if (this.silenceTimer) this.isBlocked ||= BLOCKING.test(name);
    if (socket.writableCorked === 0) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    // ioredis reshapes the arguments and replies of the commands that it knows in lower case.
    const reply = client.callBuffer(name, command.slice(1));
    return (reply as Promise<WireReply>).then(this.onReply, (error: unknown) => {
      if (error instanceof Error && error instanceof ServerError) {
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

  /** For a link that owes no reply. */
  setTimeout(timeoutMs: number): void {
    this.options = { ...this.options, timeoutMs };
    clearTimeout(this.watchdog);
    this.watchdog = undefined;
  }

  close(breakdown: Breakdown = 'unreachable', detail = 'is no longer connected'): void {
    this.broken ??= [breakdown, detail];
    clearTimeout(this.watchdog);
    clearTimeout(this.silenceTimer);
    this.failConnecting?.();
    // A frozen peer never answers a polite close. The client then fails what is still owed.
    this.socket?.destroy();
  }

  private async open(): Promise<void> {
    const noteError = (error: unknown): void => void (this.socketError ??= error);
    const socket = openSocket(this.route, this.options.tls).on('error', noteError);
    this.socket = socket;
    await once(socket, this.options.tls ? 'secureConnect' : 'connect');
    this.client = clientOn(socket)
      .on('error', noteError)
      .on('close', () => this.noteClosed());
    await this.client.connect();
    // Any bytes count as progress, so that a long reply is not taken for silence.
    socket.on('data', () => {
      this.watchdog?.refresh();
      this.silenceTimer?.refresh();
    });
  }

  private readonly onReply = (reply: WireReply): Reply => {
    this.answered = true;
    this.owed--;
    return withIntegers(reply);
  };

  private noteClosed(): [Breakdown, string] {
    const tls = this.options.tls !== undefined;
    const reason =
      this.broken ?? explainSocketError(this.socketError, { tls, answered: this.answered });
    this.close(...reason);
    return reason;
  }

  private watchForSilence(): void {
    const { onSilent } = this.options;
    if (!onSilent) return;
    this.silenceTimer = setTimeout(() => {
      const bytesRead = this.socket?.bytesRead;
      if (this.client && (this.owed === 0 || this.isBlocked)) return;
      // An answer may have come while rct itself was busy.
      setImmediate(() => this.socket?.bytesRead === bytesRead && onSilent(this.name));
    }, NOTICEABLE_MS).unref();
  }

  private watch(socket: Socket): void {
    this.isBlocked = false;
    this.silenceTimer?.refresh();
    if (this.watchdog) return void this.watchdog.refresh();
    const { timeoutMs } = this.options;
    this.watchdog = setTimeout(() => {
      const { bytesRead } = socket;
      if (this.owed === 0) return;
      setImmediate(() => {
        if (socket.bytesRead !== bytesRead) return;
        this.close('timeout', `did not answer within ${formatDuration(timeoutMs)}`);
      });
    }, timeoutMs);
  }
}

/** The client only writes commands and reads replies. The socket and its deadlines stay ours. */
function clientOn(socket: Socket): Redis {
  class Connector extends AbstractConnector {
    constructor() {
      super(0);
    }

    connect(): Promise<Socket> {
      return Promise.resolve(socket);
    }

    override disconnect(): void {
      socket.destroy();
    }
  }
  return new Redis({
    Connector,
    protocol: 2,
    stringNumbers: true,
    lazyConnect: true,
    enableOfflineQueue: false,
    enableReadyCheck: false,
    autoResendUnfulfilledCommands: false,
    disableClientInfo: true,
    maintNotifications: 'disabled',
    retryStrategy: () => null,
  });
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
