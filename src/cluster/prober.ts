import { formatAddress } from '../topology/address.js';
import type { Absence, NodeReport } from '../topology/topology.js';
import { moreThorough, type Inquiry } from './abilities.js';
import { NodeConnection } from '../connection/node-connection.js';
import type { ConnectionOptions } from '../connection/options.js';
import { isReport, readReport, withAbilities, type ReportOrAbsence } from './report.js';
import type { Route } from '../connection/socket-options.js';

const SETTINGS_MAX_AGE_MS = 2000;
const SECOND_CHANCE_MS = 100;

interface Target {
  readonly connection: NodeConnection;
  /** The last report, the socket that gave it, and when everything was last asked. */
  full?: { report: NodeReport; socket: number; readAt: number; inquiry?: Inquiry };
  /** Set while the node's last probe has timed out. */
  silence?: Absence;
  retrying?: boolean;
}

/**
 * Reads reports over connections that it keeps. A node that has timed out once is asked again in
 * the background and not waited for, so that it costs one deadline in all.
 */
export class Prober {
  private inquiry?: Inquiry;
  private readonly targets = new Map<string, Target>();

  constructor(private readonly options: ConnectionOptions) {}

  /** Has later reports say what each server can do, at least this thoroughly. */
  inquire(inquiry: Inquiry): void {
    this.inquiry = moreThorough(inquiry, this.inquiry);
  }

  async probe(route: Route): Promise<ReportOrAbsence> {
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

  /** The connection whose present socket gave this very report. */
  connectionOf(route: Route, report: NodeReport): NodeConnection | undefined {
    const { connection, full } = this.targetAt(route);
    return full?.report === report && full.socket === connection.generation
      ? connection
      : undefined;
  }

  close(): void {
    for (const { connection } of this.targets.values()) connection.close();
  }

  private async read(target: Target): Promise<ReportOrAbsence> {
    const now = performance.now();
    const [{ full }, { inquiry }] = [target, this];
    const recent = full && now - full.readAt < SETTINGS_MAX_AGE_MS ? full : undefined;
    const wasOpen = target.connection.isOpen;
    const ask = async (settled?: NodeReport): Promise<ReportOrAbsence> => {
      const report = await readReport(target.connection, settled);
      if (!isReport(report) || !inquiry) return report;
      const earlier = full?.inquiry === inquiry ? full.report : undefined;
      return withAbilities(target.connection, inquiry, report, earlier);
    };
    let reported = await ask(recent?.report);
    // A connection may be cut while the node itself is well: a kept one, or under an idle timeout
    // even a new one, if rct is starved of CPU.
    if (!isReport(reported) && reported.reason === 'unreachable') {
      if (wasOpen || reported.why === 'closed') reported = await ask();
    }
    if (isReport(reported)) {
      const socket = target.connection.generation;
      target.full = { report: reported, socket, readAt: recent?.readAt ?? now, inquiry };
    }
    target.silence = !isReport(reported) && reported.reason === 'timeout' ? reported : undefined;
    return reported;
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
