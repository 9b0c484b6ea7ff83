import type { Figures, Status } from './service.js';

/** Prometheus's own convention tells the kinds apart: a counter's name ends in `_total`. */
const METRICS: Record<keyof Figures, readonly [name: string, help: string]> = {
  workers: ['workers', 'Processes that serve clients.'],
  clients: ['clients', 'Clients that are connected.'],
  nodeConnections: ['node_connections', 'Connections to nodes, for clients.'],
  heldRequests: ['held_requests', 'Requests that wait for a shard to serve again.'],
  bufferedBytes: ['buffered_bytes', 'Bytes of requests and replies that wait in the proxy.'],
  memoryBytes: ['memory_bytes', 'Resident memory of the workers.'],
  cpuSeconds: ['cpu_seconds_total', 'CPU time of the workers.'],
  connections: ['connections_total', 'Clients that have connected.'],
  refusedConnections: ['refused_connections_total', 'Clients that were one too many.'],
  droppedClients: ['dropped_clients_total', 'Clients that were closed for passing a limit.'],
  handshakeFailures: ['handshake_failures_total', 'Connections that finished no TLS handshake.'],
  authFailures: ['auth_failures_total', 'Logins that were rejected.'],
  protocolErrors: ['protocol_errors_total', 'Requests that broke the protocol.'],
  requests: ['requests_total', 'Requests from clients.'],
  moved: ['moved_total', 'MOVED redirects that were followed.'],
  ask: ['ask_total', 'ASK redirects that were followed.'],
  retries: ['retries_total', 'Requests that were sent again.'],
  holdTimeouts: ['hold_timeouts_total', 'Requests that failed after the longest hold.'],
  unknownOutcomes: ['unknown_outcomes_total', 'Writes that may or may not have taken effect.'],
  refreshes: ['map_refreshes_total', 'Readings of the slot map.'],
  workerRestarts: ['worker_restarts_total', 'Workers that ended and were replaced.'],
};

const FIELDS = Object.keys(METRICS) as (keyof Figures)[];

const isCounter = (name: string): boolean => name.endsWith('_total');

export function sumFigures(all: readonly Partial<Figures>[]): Partial<Figures> {
  return Object.fromEntries(
    FIELDS.map((field) => [field, all.reduce((sum, figures) => sum + (figures[field] ?? 0), 0)]),
  );
}

/** What stays in the sums when a worker has ended: a counter must never fall. */
export function countersOf(figures: Partial<Figures>): Partial<Figures> {
  const counters = FIELDS.filter((field) => isCounter(METRICS[field][0]));
  return Object.fromEntries(counters.map((field) => [field, figures[field]]));
}

/** The text exposition format. */
export function renderMetrics({ isReady, figures }: Status): string {
  return [
    family('ready', 'Whether the proxy can serve every slot.', Number(isReady)),
    ...FIELDS.map((field) => family(...METRICS[field], figures[field] ?? 0)),
  ].join('');
}

function family(suffix: string, help: string, value: number): string {
  const [name, type] = [`rct_proxy_${suffix}`, isCounter(suffix) ? 'counter' : 'gauge'];
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${name} ${value}\n`;
}
