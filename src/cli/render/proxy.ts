import type { Listening, ServeRequest } from '../../proxy/serve/serve.js';
import type { ProxyLog } from '../../proxy/serve/settings.js';
import { count } from '../../text/wording.js';
import { formatAddress } from '../../topology/address.js';
import { printAside } from '../output.js';
import { remark } from '../reporter.js';

export interface ProxyDocument {
  readonly address: string;
  readonly host: string;
  readonly port: number;
  readonly tls: boolean;
  readonly workers: number;
  readonly metrics: string | null;
  readonly pid: number;
}

export const proxyLog: ProxyLog = {
  note: printAside,
  warn: (message) => printAside(remark({ type: 'warning', message })),
  command: (line) => printAside(`> ${line}`),
};

export function describeListening(
  { clients, metrics }: Listening,
  { listenTls, workers }: ServeRequest,
): ProxyDocument {
  return {
    address: formatAddress(clients),
    ...clients,
    tls: listenTls !== undefined,
    workers,
    metrics: metrics ? formatAddress(metrics) : null,
    pid: process.pid,
  };
}

export function renderListening({ address, tls, workers, metrics }: ProxyDocument): string {
  const how = `${tls ? ' over TLS' : ''}${workers > 1 ? `, with ${count(workers, 'worker')}` : ''}`;
  return [
    `Listening on ${address}${how}`,
    ...(metrics
      ? [`Metrics: http://${metrics}/metrics`, `Readiness: http://${metrics}/ready`]
      : []),
  ].join('\n');
}
