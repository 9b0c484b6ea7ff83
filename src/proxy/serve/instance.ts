import type { Socket } from 'node:net';
import { PolicyRewriter } from '../policy/policy-rewriter.js';
import { Proxy } from '../proxy.js';
import type { Rewriter } from '../rewriter.js';
import { ClientTls } from './client-tls.js';
import type { Service, Status } from './service.js';
import type { ProxyLog, ProxySettings } from './settings.js';

export async function connectProxy(settings: ProxySettings, log: ProxyLog): Promise<Proxy> {
  const { seeds, connection, holdMs, fromReplicas, refuseAnonymous, verbose } = settings;
  return Proxy.connect({
    seeds,
    connection: { ...connection, log: verbose ? log.command : undefined },
    holdMs,
    fromReplicas,
    refuseAnonymous,
    rewriter: settings.policy && (await rewriterFor(settings.policy)),
    onWarning: log.warn,
  });
}

/** The engine for regular expressions loads only when there is a policy. */
async function rewriterFor(rules: readonly string[]): Promise<Rewriter> {
  const { compilePolicy } = await import('../../formats/hashing-policy.js');
  return new PolicyRewriter(compilePolicy(rules));
}

/** Serves clients in this process. */
export class Instance implements Service {
  private readonly tls?: ClientTls;

  constructor(
    private readonly proxy: Proxy,
    private readonly settings: ProxySettings,
  ) {
    this.tls = settings.listenTls && new ClientTls(settings.listenTls, this.admit);
  }

  accept(socket: Socket): void {
    if (this.tls) this.tls.accept(socket);
    else this.admit(socket);
  }

  status(): Promise<Status> {
    const { user, system } = process.cpuUsage();
    return Promise.resolve({
      isReady: this.proxy.isReady,
      figures: {
        ...this.proxy.stats,
        workers: 1,
        handshakeFailures: this.tls?.failures ?? 0,
        memoryBytes: process.memoryUsage.rss(),
        cpuSeconds: (user + system) / 1e6,
      },
    });
  }

  drain(): Promise<void> {
    this.tls?.close();
    return this.proxy.drain(this.settings.drainMs);
  }

  private readonly admit = (socket: Socket): void => {
    // A client may send its last request and close its own side, and still wait for the replies.
    socket.allowHalfOpen = true;
    this.proxy.accept(socket.resume());
  };
}
