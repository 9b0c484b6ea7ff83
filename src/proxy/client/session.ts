import type { Socket } from 'node:net';
import { messageOf } from '../../errors/rct-error.js';
import { keySlotAt } from '../../topology/key-slot.js';
import { logInAnonymously, mayComeBeforeLogin } from '../commands/connection.js';
import { dispatch } from '../commands/dispatch.js';
import { LIMITS, SMALL_BYTES } from '../limits.js';
import { Failure } from '../nodes/account.js';
import { PLAIN, Request } from '../requests/request.js';
import { error, ProtocolError } from '../resp/frames.js';
import { argumentsOf, RequestFramer } from '../resp/request-framer.js';
import type { Shared } from '../shared-state.js';
import { Client } from './client.js';

const MOST_OWED = 1024;
// After so many commands in a row, other clients get their turn.
const TURN_COMMANDS = 4096;
// Closing a socket with unread bytes resets it, which could destroy the last replies on their way.
const LINGER_MS = 2000;
const NOAUTH = error('NOAUTH Authentication required.');
const HTTP_WORD = /^(POST|HOST:)$/i;
const HTTP_LINE = /^(GET|HEAD|PUT|DELETE|OPTIONS|PATCH|CONNECT|TRACE|PRI) \S+ HTTP\/\d(\.\d)?$/;

/** Reads one client's socket, as fast as its commands can be carried out, and ends it. */
export class Session {
  readonly client: Client;
  private readonly framer = new RequestFramer();
  /** A command is running that no other may pass. */
  private isBusy = false;
  private isPumping = false;
  private isInputOver = false;
  private isPaused = false;
  private isFinished = false;
  private countedBytes = 0;

  constructor(
    id: number,
    private readonly socket: Socket,
    private readonly shared: Shared,
    peers: ReadonlySet<Client>,
    private readonly onClosed: () => void,
  ) {
    this.client = new Client(id, socket, shared, peers, () => this.pump());
    socket
      .on('data', (chunk: Buffer) => this.read(chunk))
      .on('drain', () => this.client.replies.onDrain())
      .on('end', () => this.stopReading())
      .on('error', () => undefined)
      .on('close', () => {
        this.client.replies.abandon();
        this.stopReading();
      });
  }

  /** What has arrived is still carried out and answered, unless it blocks. Then the socket closes. */
  stopReading(): void {
    this.isInputOver = true;
    this.client.courier.stopBlocking();
    this.client.courier.run();
    this.pump();
  }

  private read(chunk: Buffer): void {
    if (this.isInputOver || this.client.isEnding) return;
    this.framer.push(chunk, Math.floor(performance.now()));
    this.pump();
  }

  private pump(): void {
    if (this.isPumping || this.isFinished) return;
    const { client, framer } = this;
    this.isPumping = true;
    let isStarved = false;
    try {
      for (let taken = 0; this.mayTakeCommand(); taken++) {
        isStarved = !framer.next();
        if (isStarved) break;
        this.handle();
        if (taken === TURN_COMMANDS && !this.isBusy) this.waitFor(new Promise(setImmediate));
      }
      if (isStarved) this.checkPartialRequest();
    } catch (thrown) {
      this.fail(thrown);
    }
    this.isPumping = false;
    client.replies.endBatch();
    const isOver = client.isEnding || (isStarved && this.isInputOver);
    if (isOver && !this.isBusy && client.courier.order.isIdle) this.finish();
    else this.regulate(isStarved);
  }

  private mayTakeCommand(): boolean {
    const { replies, courier, isEnding } = this.client;
    if (this.isBusy || isEnding) return false;
    return courier.hasRoom && replies.owed < MOST_OWED && !replies.isCongested;
  }

  private handle(): void {
    const { client, framer, shared } = this;
    shared.counters.requests++;
    client.activeAt = framer.arrivedAt;
    const isUsual = client.account && !client.transaction && !client.isOnlySubscriber;
    const plain = isUsual && shared.catalog.plainOf(framer);
    if (!plain) {
      this.handleWords(framer.frame());
      return;
    }
    const { courier } = client;
    const { buffer, start, end, arrivedAt } = framer;
    const slot = keySlotAt(buffer, framer.keyStart, framer.keyEnd);
    const place = client.replies.reserve();
    courier.submit(
      new Request(courier, buffer, start, end, slot, plain.writes, arrivedAt, place, PLAIN),
    );
  }

  private handleWords(frame: Buffer): void {
    const { client } = this;
    const args = argumentsOf(frame);
    // A web page can make a browser send a request here, with commands in its body.
    if (isHttp(args)) {
      this.shared.counters.protocolErrors++;
      client.destroy();
      return;
    }
    if (client.account) {
      this.waitFor(dispatch(client, args, frame));
      return;
    }
    const goOn = (): Promise<void> | undefined => {
      if (client.account || mayComeBeforeLogin(args)) return dispatch(client, args, frame);
      client.replies.add(NOAUTH);
    };
    this.waitFor(mayComeBeforeLogin(args) ? goOn() : logInAnonymously(client).then(goOn));
  }

  private checkPartialRequest(): void {
    const { client, framer } = this;
    if (client.account || framer.claimedBytes <= LIMITS.bytesBeforeLogin) return;
    const checking = logInAnonymously(client).then(() => {
      if (!client.account) throw new ProtocolError('unauthenticated bulk length');
    });
    this.waitFor(checking);
  }

  private waitFor(work: Promise<unknown> | undefined): void {
    if (!work) return;
    this.isBusy = true;
    void work
      .catch((thrown: unknown) => this.fail(thrown))
      .then(() => {
        this.isBusy = false;
        this.pump();
      });
  }

  private fail(thrown: unknown): void {
    const { client, shared } = this;
    if (thrown instanceof Failure) {
      client.replies.add(thrown.reply);
      if (thrown.endsConnection) client.end();
    } else if (thrown instanceof ProtocolError) {
      shared.counters.protocolErrors++;
      client.replies.add(error(`ERR Protocol error: ${thrown.message}`));
      client.end();
    } else {
      shared.onWarning?.(`A client was disconnected after an internal error: ${messageOf(thrown)}`);
      client.destroy();
    }
  }

  /** Counts what the client's requests take in memory, and reads on only while that is little. */
  private regulate(isStarved: boolean): void {
    const { client, framer } = this;
    const { budget } = this.shared;
    const unfinished = (isStarved ? framer.bytes : 0) + (client.transaction?.bytes ?? 0);
    const bytes = framer.bytes + client.courier.bytes + (client.transaction?.bytes ?? 0);
    budget.requestBytes += bytes - this.countedBytes;
    this.countedBytes = bytes;
    // Some clients write a whole pipeline before they read. And only reading shows that a blocked
    // client has left.
    const { isBlocked, waitsForClient } = client.courier;
    const readsAhead = client.account && (isBlocked || waitsForClient);
    const isFull = framer.bytes > (readsAhead ? budget.readAheadAllowance : SMALL_BYTES);
    const isTooMuch = unfinished > SMALL_BYTES && budget.requestBytes > LIMITS.allRequestBytes;
    if (!client.isEnding && (isTooMuch || (isFull && isBlocked))) {
      this.drop();
      return;
    }
    const pauses = isFull && !isStarved && !client.isEnding;
    if (pauses === this.isPaused) return;
    this.isPaused = pauses;
    if (pauses) this.socket.pause();
    else this.socket.resume();
  }

  private drop(): void {
    const { client } = this;
    this.shared.counters.droppedClients++;
    this.framer.clear();
    if (!client.courier.isBlocked) {
      client.replies.add(error('ERR the proxy has no memory left for a request of this size'));
    }
    client.end();
    client.courier.stopBlocking();
  }

  private finish(): void {
    const { client, socket } = this;
    this.isFinished = true;
    this.framer.clear();
    this.shared.budget.requestBytes -= this.countedBytes;
    client.transaction = undefined;
    client.unwatch();
    client.unsubscribeFromAll();
    client.become(undefined);
    if (socket.destroyed) {
      this.onClosed();
      return;
    }
    client.replies.flush();
    socket.resume().end();
    socket.once('close', this.onClosed);
    socket.once('finish', () => setTimeout(() => socket.destroy(), LINGER_MS).unref());
    socket.setTimeout(Math.max(this.shared.holdMs, LINGER_MS), () => socket.destroy());
  }
}

function isHttp(args: readonly Buffer[]): boolean {
  const word = (at: number): string => args[at]?.toString('latin1', 0, 16) ?? '';
  if (HTTP_WORD.test(word(0))) return true;
  return args.length === 3 && args[2]?.[4] === 0x2f && HTTP_LINE.test(`${word(0)} / ${word(2)}`);
}
