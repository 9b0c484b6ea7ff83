import { createServer, type IncomingMessage, type Server } from 'node:http';
import { renderMetrics } from './metrics.js';
import type { Status } from './service.js';

const REQUEST_DEADLINE_MS = 10_000;
const MOST_CONNECTIONS = 256;

interface Answer {
  readonly code: number;
  readonly text: string;
  readonly headers?: Readonly<Record<string, string>>;
}

/** Serves `/metrics` for Prometheus, and `/ready` for a load balancer. */
export function createMetricsServer(status: () => Promise<Status>): Server {
  const options = { requestTimeout: REQUEST_DEADLINE_MS, connectionsCheckingInterval: 1000 };
  const server = createServer(options, (request, response) => {
    void answer(request, status).then(({ code, text, headers }) => {
      response.writeHead(code, { 'Content-Type': 'text/plain; charset=utf-8', ...headers });
      response.end(text);
    });
  });
  server.maxConnections = MOST_CONNECTIONS;
  return server.setTimeout(REQUEST_DEADLINE_MS);
}

async function answer(
  { method = '', url = '' }: IncomingMessage,
  status: () => Promise<Status>,
): Promise<Answer> {
  if (!['GET', 'HEAD'].includes(method)) {
    return { code: 405, text: 'Use GET.\n', headers: { Allow: 'GET, HEAD' } };
  }
  switch (url.split('?')[0]) {
    case '/metrics': {
      const headers = { 'Content-Type': 'text/plain; version=0.0.4; charset=utf-8' };
      return { code: 200, text: renderMetrics(await status()), headers };
    }
    case '/ready':
      return (await status()).isReady
        ? { code: 200, text: 'ready\n' }
        : { code: 503, text: 'not ready\n' };
    default:
      return { code: 404, text: 'There are /metrics and /ready.\n' };
  }
}
