import { once } from 'node:events';
import { connect } from 'node:net';
import { expect } from 'chai';
import { execa } from 'execa';
import pMap from 'p-map';
import { renderTable } from '../../src/cli/render/table.js';
import { groupBy } from '../../src/collections/groups.js';
import { sum } from '../../src/collections/totals.js';
import { findServerTool } from '../../src/sandbox/find-server.js';
import { formatNumber } from '../../src/text/wording.js';
import { cleanUp, cleanupMark, onCleanup } from '../../test/support/cleanup.js';
import { startCluster, startNodes } from '../../test/support/cluster.js';
import type { TestNode } from '../../test/support/node.js';
import { runProxy } from '../../test/support/proxy-command.js';
import { percentile, type Scenario } from '../harness.js';
import { getNutcracker, startNutcracker } from '../nutcracker.js';

const KEYS = 10_000;
const IDLE_CLIENTS = 10_000;
const MOST_IDLE_MB = 300;
const [OURS, PEER, DIRECT] = ['rct proxy', 'nutcracker', 'one server, direct'];

const LOADS = [
  { name: '50 clients, one at a time', clients: 50, depth: 1, requests: 100_000, goal: 0.85 },
  { name: '50 clients, pipelines of 16', clients: 50, depth: 16, requests: 500_000, goal: 1.4 },
  { name: 'one client', clients: 1, depth: 1, requests: 10_000 },
];

type Load = (typeof LOADS)[number];

interface Endpoint {
  host: string;
  port: number;
  pid: number;
  servers: TestNode[];
}

const CONTENDERS: Record<string, (program: string) => Promise<Endpoint>> = {
  async [OURS](program) {
    const cluster = await startCluster({ program });
    return { ...(await runProxy(cluster.address)), servers: cluster.nodes };
  },
  async [PEER](program) {
    const servers = await startNodes(3, { program, standalone: true });
    return { ...(await startNutcracker(servers.map(({ address }) => address))), servers };
  },
  async [DIRECT](program) {
    const servers = await startNodes(1, { program, standalone: true });
    return { ...servers[0].server.address, pid: servers[0].server.pid, servers };
  },
};

/** Runs the server's own benchmark tool, and checks that the servers did all that it counted. */
async function measure(tool: string, { host, port, servers }: Endpoint, load: Load) {
  for (const server of servers) await server.call('CONFIG', 'RESETSTAT');
  const { clients, depth, requests } = load;
  const words = `-h ${host} -p ${port} -c ${clients} -P ${depth} -n ${requests} -r ${KEYS}`;
  const { stdout } = await execa(tool, `${words} -d 100 -t set,get --csv`.split(' '), {
    timeout: 300_000,
  });
  const [titles, ...lines] = stdout.split('\n').map((line) => line.replaceAll('"', '').split(','));
  const states = await Promise.all(servers.map((server) => server.text('INFO', 'COMMANDSTATS')));
  return lines.map((cells) => {
    const calls = new RegExp(`cmdstat_${cells[0].toLowerCase()}:calls=(\\d+)`);
    expect(sum(states.map((text) => Number(calls.exec(text)?.[1])))).to.be.at.least(requests);
    const [rate, p50, p99] = ['rps', 'p50_latency_ms', 'p99_latency_ms'].map((title) =>
      Number(cells[titles.indexOf(title)]),
    );
    return { work: `${cells[0]}, ${load.name}`, goal: load.goal, rate, p50, p99 };
  });
}

/** Each client has read one key, and then stays connected. */
async function idleMegabytes({ host, port, pid }: Endpoint) {
  const open = async (n: number) => {
    const socket = connect({ host, port });
    onCleanup(() => socket.resetAndDestroy());
    socket.write(`*2\r\n$3\r\nGET\r\n$${`${n}`.length}\r\n${n}\r\n`);
    expect(`${await once(socket, 'data')}`).to.equal('$-1\r\n');
  };
  await pMap(Array(IDLE_CLIENTS).keys(), open, { concurrency: 100 });
  return Number((await execa('ps', ['-o', 'rss=', '-p', `${pid}`])).stdout) / 1024;
}

const proxy: Scenario = {
  name: 'proxy',
  title: 'SET and GET of 100 bytes through one worker, over 3 primaries',
  async run({ program, runs }) {
    const tool = await findServerTool('benchmark', program);
    const hasPeer = await getNutcracker();
    const names = [OURS, ...(hasPeer ? [PEER] : []), DIRECT];
    const samples = [];
    const memory: { name: string; megabytes: number }[] = [];
    for (let run = 0; run < runs; run++) {
      for (const name of names) {
        const mark = cleanupMark();
        const endpoint = await CONTENDERS[name](program);
        // This writes the keys, and lets Node compile its hot code.
        await measure(tool, endpoint, { ...LOADS[1], depth: 4, requests: 50_000 });
        for (const load of LOADS) {
          samples.push(...(await measure(tool, endpoint, load)).map((one) => ({ name, ...one })));
        }
        if (name !== DIRECT) memory.push({ name, megabytes: await idleMegabytes(endpoint) });
        await cleanUp(mark);
      }
    }

    const median = <T>(items: T[], valueOf: (item: T) => number) =>
      percentile(items.map(valueOf), 0.5);
    const works = [...groupBy(samples, ({ work }) => work).values()].map((alike) =>
      [...groupBy(alike, ({ name }) => name).values()].map((own) => ({
        ...own[0],
        rate: median(own, ({ rate }) => rate),
        p50: median(own, ({ p50 }) => p50),
        p99: median(own, ({ p99 }) => p99),
      })),
    );
    const figures = ['A SECOND', 'P50 MS', 'P99 MS'];
    const rows = renderTable(
      [
        { title: 'WORK' },
        { title: 'THROUGH' },
        ...figures.map((title) => ({ title, align: 'right' as const })),
      ],
      works
        .flat()
        .map(({ work, name, rate, p50, p99 }) => [
          ...[work, name, formatNumber(rate)],
          ...[p50, p99].map((ms) => ms.toFixed(3)),
        ]),
    );
    const speeds = works.flatMap(([{ work, rate, goal }, peer]) => {
      if (!goal) return [];
      if (!hasPeer) return { text: `${work}: ${PEER} cannot be downloaded`, met: false };
      const ratio = rate / peer.rate;
      const text = `${work}: ${ratio.toFixed(2)} times as fast as ${PEER} (target: ${goal})`;
      return { text, met: ratio >= goal };
    });
    const [ours, peers] = [...groupBy(memory, ({ name }) => name).values()].map((own) =>
      Math.round(median(own, ({ megabytes }) => megabytes)),
    );
    const beside = hasPeer ? `, and ${peers} MB for ${PEER}` : '';
    const text = `${ours} MB with ${formatNumber(IDLE_CLIENTS)} idle clients${beside} (target: under ${MOST_IDLE_MB})`;
    return { rows, targets: [...speeds, { text, met: ours < MOST_IDLE_MB }] };
  },
};

export default [proxy];
