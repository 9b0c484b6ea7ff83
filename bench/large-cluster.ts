import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pMap from 'p-map';
import { splitSlots } from '../src/planning/shares.js';
import { freePort, loopbackHosts } from '../src/sandbox/ports.js';
import { DEFAULT_NODE_TIMEOUT_MS } from '../src/topology/server-traits.js';
import { tempDir } from '../test/support/cleanup.js';
import { TestCluster } from '../test/support/cluster.js';
import { eventually } from '../test/support/eventually.js';
import { startNode } from '../test/support/node.js';

// The first servers must neither dial the missing ones all the time, nor take them for failed.
const WHILE_STARTING = { hz: 1, 'cluster-node-timeout': 600_000 };
const DEFAULTS = { hz: 10, 'cluster-node-timeout': DEFAULT_NODE_TIMEOUT_MS };

interface Member {
  id: string;
  host: string;
  port: number;
  epoch: number;
  primaryId?: string;
  slots?: string;
}

/**
 * Shards of two nodes, and then primaries that have joined but own nothing. Each server starts from
 * a nodes.conf that lists them all, because so many would take a minute to meet and agree.
 */
export async function startLargeCluster(program: string, shards: number, empty = 0) {
  const members = await layOut(shards, empty);
  const dir = tempDir();
  const start = (member: Member) => {
    const file = join(dir, `${member.id}.conf`);
    const lines = members.map((other) => lineOf(other, other === member));
    writeFileSync(file, `${lines.join('')}vars currentEpoch ${shards} lastVoteEpoch 0\n`);
    const { host, port } = member;
    return startNode({
      program,
      host,
      port,
      config: { ...WHILE_STARTING, 'cluster-config-file': file },
    });
  };
  const nodes = await pMap(members, start, { concurrency: 8, stopOnError: false });
  for (const node of nodes) {
    await eventually(async () => {
      const links = (await node.text('CLUSTER', 'NODES')).match(/ [1-9]\d{12} \d+ connected/g);
      return (links?.length ?? 0) >= members.length - 1;
    });
  }
  for (const [name, value] of Object.entries(DEFAULTS))
    await Promise.all(nodes.map((node) => node.call('CONFIG', 'SET', name, value)));
  const cluster = new TestCluster(nodes.slice(0, shards + empty), nodes.slice(shards + empty));
  await cluster.becomesHealthy();
  return cluster;
}

async function layOut(shards: number, empty: number): Promise<Member[]> {
  const hosts = await loopbackHosts();
  const taken = new Set<number>();
  async function placeOn(hostIndex: number) {
    const host = hosts[hostIndex % hosts.length];
    let port = await freePort(host);
    while (taken.has(port)) port = await freePort(host);
    taken.add(port);
    return { id: randomBytes(20).toString('hex'), host, port };
  }
  const [owners, newcomers, replicas]: Member[][] = [[], [], []];
  for (const [index, slots] of splitSlots(shards).entries()) {
    const owner = { ...(await placeOn(index)), epoch: index + 1, slots: String(slots) };
    owners.push(owner);
    replicas.push({ ...(await placeOn(index + 1)), epoch: owner.epoch, primaryId: owner.id });
  }
  for (let n = 0; n < empty; n++) newcomers.push({ ...(await placeOn(shards + n)), epoch: 0 });
  return [...owners, ...newcomers, ...replicas];
}

function lineOf({ id, host, port, epoch, primaryId, slots }: Member, isMyself: boolean) {
  const flags = `${isMyself ? 'myself,' : ''}${primaryId ? 'slave' : 'master'}`;
  const fields = [id, `${host}:${port}@${port + 10000}`, flags, primaryId ?? '-', 0, 0, epoch];
  return `${[...fields, 'connected', ...(slots ? [slots] : [])].join(' ')}\n`;
}
