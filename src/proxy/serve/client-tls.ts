import type { Socket } from 'node:net';
import { createServer, type Server } from 'node:tls';
import type { ListenTls } from './settings.js';

export interface HandshakeLimits {
  readonly deadlineMs: number;
  readonly atOnce: number;
}

const LIMITS: HandshakeLimits = { deadlineMs: 10_000, atOnce: 2000 };

/** Does the TLS handshake on accepted sockets, and passes on those that finish it. */
export class ClientTls {
  failures = 0;
  private readonly server: Server;
  /** By the connection's two ends, which a TLS socket shares with the one beneath it. Oldest first. */
  private readonly unfinished = new Map<string, Socket>();

  constructor(
    { cert, key, ca }: ListenTls,
    onSecure: (socket: Socket) => void,
    private readonly limits = LIMITS,
  ) {
    const options = { cert, key, ca, requestCert: ca !== undefined, rejectUnauthorized: true };
    this.server = createServer({ ...options, handshakeTimeout: limits.deadlineMs }, (socket) => {
      this.unfinished.delete(endsOf(socket));
      onSecure(socket);
    }).on('tlsClientError', (_, socket) => socket.destroy());
  }

  accept(socket: Socket): void {
    const ends = endsOf(socket);
    // The oldest gives way, so that peers which say nothing cannot keep others out.
    if (this.unfinished.size >= this.limits.atOnce) {
      const [oldest] = this.unfinished;
      if (oldest) this.giveUp(...oldest);
    }
    this.unfinished.set(ends, socket);
    socket.on('error', () => undefined).once('close', () => this.giveUp(ends, socket));
    this.server.emit('connection', socket);
  }

  close(): void {
    for (const [ends, socket] of this.unfinished) this.giveUp(ends, socket);
  }

  private giveUp(ends: string, socket: Socket): void {
    if (this.unfinished.get(ends) !== socket) return;
    this.unfinished.delete(ends);
    this.failures++;
    socket.destroy();
  }
}

function endsOf({ localAddress, remoteAddress, remotePort }: Socket): string {
  return [localAddress, remoteAddress, remotePort].join(' ');
}
