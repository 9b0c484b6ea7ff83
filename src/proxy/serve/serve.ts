import { once } from 'node:events';
import { createServer } from 'node:net';
import type { HashingPolicy } from '../../formats/hashing-policy.js';
import { formatDuration } from '../../text/wording.js';
import { isLoopback, type Address } from '../../topology/address.js';
import { requireMatchingData } from '../policy/stored-data.js';
import { anonymousRefusal, restsOnPasswords } from './guard.js';
import { connectProxy, Instance } from './instance.js';
import { listen, resolveLocal } from './listen.js';
import { createMetricsServer } from './metrics-server.js';
import type { Service } from './service.js';
import type { ProxyLog, ProxySettings } from './settings.js';
import { WorkerPool } from './worker-pool.js';

const KEEP_ALIVE_MS = 60_000;

export interface ServeRequest extends Omit<ProxySettings, 'refuseAnonymous' | 'policy'> {
  readonly policy?: HashingPolicy;
  readonly listen: Address;
  readonly metrics?: Address;
  readonly workers: number;
  readonly allowAnonymous: boolean;
}

/** The addresses that were bound. */
export interface Listening {
  readonly clients: Address;
  readonly metrics?: Address;
}

/** Serves until the signal fires, and then drains. No port opens before every check has passed. */
export async function serve(
  request: ServeRequest,
  log: ProxyLog,
  signal: AbortSignal,
  onListening: (listening: Listening) => void,
): Promise<void> {
  const address = await resolveLocal(request.listen, '--listen');
  const metricsAddress = request.metrics && (await resolveLocal(request.metrics, '--metrics'));
  const service = await startService(request, address, log).catch((error: unknown) => {
    // Ctrl-C reaches the workers too, and one that is still starting just ends.
    if (!signal.aborted) throw error;
  });
  if (!service) return;
  const server = createServer(
    { pauseOnConnect: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS },
    (socket) => service.accept(socket),
  );
  const metricsServer = createMetricsServer(async () => {
    const status = await service.status();
    return { ...status, isReady: status.isReady && server.listening };
  });
  try {
    const metrics = metricsAddress && (await listen(metricsServer, metricsAddress, '--metrics'));
    const clients = await listen(server, address, '--listen');
    for (const each of [server, metricsServer]) {
      each.on('error', ({ message }) => log.warn(`Cannot accept a connection: ${message}.`));
    }
    if (signal.aborted) return;
    if (request.connection.tls && !request.listenTls && !isLoopback(address.host)) {
      log.warn(
        'The cluster uses TLS, but clients reach the proxy without it, passwords included. To change that, give --listen-cert and --listen-key.',
      );
    }
    onListening({ clients, metrics });
    await once(signal, 'abort');
    log.note(`Stopping. Requests under way have ${formatDuration(request.drainMs)} to finish.`);
  } finally {
    server.close();
    await service.drain();
    metricsServer.close().closeAllConnections();
  }
}

async function startService(
  request: ServeRequest,
  address: Address,
  log: ProxyLog,
): Promise<Service> {
  const refuseAnonymous = !request.allowAnonymous && restsOnPasswords(address, request.listenTls);
  const settings = { ...request, refuseAnonymous, policy: request.policy?.patterns };
  const proxy = await connectProxy(settings, log);
  try {
    if (refuseAnonymous && (await proxy.admitsAnonymous())) throw anonymousRefusal(address);
    const doubt = await requireMatchingData(request.seeds, request.connection, request.policy);
    if (doubt) log.warn(doubt);
  } catch (error) {
    proxy.close();
    throw error;
  }
  if (request.workers === 1) return new Instance(proxy, settings);
  proxy.close();
  return WorkerPool.start(request.workers, settings, log);
}
