import type { ProxyDocument } from '../../src/cli/render/proxy.js';
import { NodeConnection } from '../../src/connection/node-connection.js';
import { connectionOptions, type ConnectionOptions } from '../../src/connection/options.js';
import { onCleanup } from './cleanup.js';
import { startRct } from './cli.js';
import { eventually } from './eventually.js';
import { parseMetrics } from './report-parsers.js';

export type RunningProxy = Awaited<ReturnType<typeof runProxy>>;

/** Starts the built `rct proxy`, by default on a free loopback port, and waits until it listens. */
export async function runProxy(cluster: string, flags: (string | number)[] = []) {
  const listen = flags.includes('--listen') ? [] : ['--listen', '127.0.0.1:0'];
  const run = startRct(['proxy', cluster, '--json', ...listen, ...flags]);
  let isRunning = true;
  void run.done.then(() => (isRunning = false));
  await eventually(() => !isRunning || run.stdout().endsWith('\n}\n'));
  if (!run.stdout().includes('"pid"')) {
    throw new Error(`rct proxy did not start: ${(await run.done).output}`);
  }
  const document: ProxyDocument = JSON.parse(run.stdout());
  const get = (path: string) => fetch(`http://${document.metrics}${path}`);
  return {
    ...run,
    ...document,
    isRunning: () => isRunning,
    stop: (signal: NodeJS.Signals = 'SIGTERM') => (run.kill(signal), run.done),
    /** A plain client on loopback, which never sends a command twice. */
    connect(access: Partial<ConnectionOptions> = {}) {
      const host = ['0.0.0.0', '::'].includes(document.host) ? '127.0.0.1' : document.host;
      const options = connectionOptions([], { connectTimeoutMs: 30_000, ...access });
      const connection = new NodeConnection({ address: { host, port: document.port } }, options);
      onCleanup(() => connection.close());
      return connection;
    },
    get,
    /** By their names without the prefix. It needs --metrics. */
    async figures() {
      const families = Object.entries(parseMetrics(await (await get('/metrics')).text()));
      return Object.fromEntries(
        families.map(([name, [{ value }]]) => [name.replace('rct_proxy_', ''), Number(value)]),
      );
    },
  };
}
