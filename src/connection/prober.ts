import { formatAddress } from '../topology/address.js';
import type { LineCache } from '../topology/cluster-nodes.js';
import type { Absence, NodeReport } from '../topology/topology.js';
import { NodeConnection } from './node-connection.js';
import type { ConnectionOptions } from './options.js';
import { isReport, readReport, type Sighting } from './report.js';
import type { Route } from './socket-options.js';

const SETTINGS_MAX_AGE_MS = 2000;
const SECOND_CHANCE_MS = 100;

interface Target {
  readonly connection: NodeConnection;
  /** The last report for which everything was asked. */
  full?: { report: NodeReport; readAt: number };
  /** Set while the node's last probe has timed out. */
  silence?: Absence;
  retrying?: boolean;
}

/**
 * Reads reports over connections that it keeps. A node that has timed out once is asked again in
 * the background and not waited for, so that it costs one deadline in all.
 */
export class Prober {
  private readonly targets = new Map<string, Target>();
  private readonly cache: LineCache = new Map();

  constructor(private readonly options: ConnectionOptions) {}

  async probe(route: Route): Promise<Sighting> {
    const target = this.targetAt(route);
    const { silence } = target;
    if (!silence) return this.read(target);
    if (target.retrying) return silence;
    target.retrying = true;
    const retry = this.read(target).finally(() => (target.retrying = false));
    return new Promise((resolve, reject) => {
      setTimeout(resolve, SECOND_CHANCE_MS, silence).unref();
      retry.then(resolve, reject);
    });
  }

  close(): void {
    for (const { connection } of this.targets.values()) connection.close();
  }

  private async read(target: Target): Promise<Sighting> {
    const now = performance.now();
    const { full } = target;
    const recent = full && now - full.readAt < SETTINGS_MAX_AGE_MS ? full : undefined;
    const wasOpen = target.connection.isOpen;
    let sighting = await readReport(target.connection, this.cache, recent?.report);
    // A kept connection may have been cut while the node itself is well.
    if (wasOpen && !isReport(sighting) && sighting.reason === 'unreachable') {
      sighting = await readReport(target.connection, this.cache);
    }
    if (isReport(sighting)) target.full = recent ?? { report: sighting, readAt: now };
    target.silence = !isReport(sighting) && sighting.reason === 'timeout' ? sighting : undefined;
    return sighting;
  }

  private targetAt(route: Route): Target {
    const key = routeKey(route, this.options);
    let target = this.targets.get(key);
    if (!target) {
      const options = { ...this.options, timeoutMs: this.options.connectTimeoutMs };
      target = { connection: new NodeConnection(route, options) };
      this.targets.set(key, target);
    }
    return target;
  }
}

/** Equal for routes that would open the same connection. */
export function routeKey(route: Route, options: ConnectionOptions): string {
  const name = options.tls ? (route.certificateName ?? '') : '';
  return `${formatAddress(route.address)} ${name}`;
}
