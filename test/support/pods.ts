import { randomInt } from 'node:crypto';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { startCluster, type ClusterOptions, type TestCluster } from './cluster.js';
import { eventually } from './eventually.js';
import { startNode, type TestNode } from './node.js';

// Each test process has a loopback network of its own, so that one port can serve all its pods.
const network = `127.${randomInt(2, 250)}.${randomInt(0, 250)}`;
let lastHost = 0;

export const newIp = () => `${network}.${++lastHost}`;

/** Nodes as Kubernetes runs them: an IP each, one port, and no `cluster-announce-ip`. */
export async function startPods({ config, ...options }: ClusterOptions = {}) {
  const scout = await startNode({ host: newIp() });
  // Redis 6 lacks the setting, and dials from the address that it listens on.
  const hasSource = `${await scout.call('CONFIG', 'GET', 'bind-source-addr')}` !== '';
  await scout.kill();
  return startCluster({
    ...options,
    port: scout.port,
    hostOf: newIp,
    config: ({ host }) => ({
      'cluster-announce-ip': undefined,
      'protected-mode': 'no',
      'bind-source-addr': hasSource ? host : undefined,
      ...config,
    }),
  });
}

/** Saves and stops these nodes, and then starts each from its folder on its new IP. */
export async function movePods(...moves: [node: TestNode, host: string][]) {
  for (const [node] of moves) if (node.alive) await eventually(() => node.call('SAVE'));
  await Promise.all(moves.map(([node]) => node.kill()));
  await Promise.all(moves.map(([node, host]) => node.restart({ host })));
}

/** Starts a node from its saved keys alone. It has a new ID, and knows nobody. */
export async function loseIdentity(node: TestNode, host = node.host) {
  await node.kill();
  rmSync(join(node.dir, 'nodes.conf'));
  await node.restart({ host });
  node.id = await node.text('CLUSTER', 'MYID');
}

/** Whichever node a client asks, it is told where every node really is. */
export async function expectTrueAddresses({ nodes }: TestCluster) {
  const truth = nodes.map(({ id, host, port }) => `${id} ${host} ${port}`);
  for (const node of nodes) {
    const listed = (await node.view()).lines.map(
      ({ id, address: a }) => `${id} ${a.host} ${a.port}`,
    );
    expect(listed, `the view of ${node.address}`).to.have.members(truth);
    const ranges = (await node.call('CLUSTER', 'SLOTS')) as any[][];
    const told = ranges.flatMap((range) =>
      range.slice(2).map(([ip, port, id]) => `${id} ${ip} ${port}`),
    );
    expect(truth, `CLUSTER SLOTS of ${node.address}`).to.include.members(told);
  }
}
