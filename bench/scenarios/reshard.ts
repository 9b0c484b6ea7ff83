import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../../src/topology/address.js';
import { SlotSet } from '../../src/topology/slots.js';
import { startCluster } from '../../test/support/cluster.js';
import { fill } from '../../test/support/keys.js';
import { startRelay } from '../../test/support/relay.js';
import {
  alwaysTimesAsFast,
  compare,
  timesAsFast,
  type Scenario,
  type ServerName,
} from '../harness.js';
import { PIPELINED, reshardTools, timeMove, writerTargets, type Tool } from '../moves.js';

const VALUE = { valueBytes: 100 };

const onSixNodes = (program: string, keys: number, tool: Tool) => async () => {
  const cluster = await startCluster({ program, replicas: 1 });
  return timeMove(cluster, await fill(cluster, keys, VALUE), tool);
};

const reshard: Scenario = {
  name: 'reshard',
  title: '4,096 slots of a 3+3 cluster with 500,000 keys',
  async run({ program, cli, runs }) {
    const { rct, peer } = reshardTools(cli, 4096);
    const rows = await compare(runs, {
      rct: onSixNodes(program, 500_000, rct),
      'redis-cli': onSixNodes(program, 500_000, peer()),
      'redis-cli, pipeline 1000': onSixNodes(program, 500_000, peer(...PIPELINED)),
    });
    return { rows, targets: [timesAsFast(rows[0], rows[1], 1.8), ...writerTargets(rows[0])] };
  },
};

/** Every node announces a relay, so rct, redis-cli, MIGRATE and the writer all go through one. */
async function startDistantCluster(program: string) {
  const targets: Address[] = Array.from({ length: 3 }, () => ({ host: '127.0.0.1', port: 0 }));
  const relays = await Promise.all(targets.map((target) => startRelay(target)));
  for (const relay of relays) relay.onRequest = () => sleep(1);
  let started = 0;
  const cluster = await startCluster({
    program,
    hosts: ['127.0.0.1'],
    config(address) {
      Object.assign(targets[started], address);
      return {
        'cluster-announce-port': relays[started++].address.port,
        'cluster-announce-bus-port': address.port + 10_000,
      };
    },
  });
  const { port } =
    relays[targets.findIndex((target) => target.port === cluster.primaries[0].port)].address;
  return { cluster, entry: `127.0.0.1:${port}` };
}

const distant: Scenario = {
  name: 'reshard-distant',
  title: '512 slots of 61 keys each, through a relay that adds 1 ms to each round trip',
  async run({ program, cli, runs }) {
    const { rct, peer } = reshardTools(cli, 512);
    const measure = (tool: Tool) => async () => {
      const { cluster, entry } = await startDistantCluster(program);
      const keys = await fill(cluster, 512 * 61, { ...VALUE, slots: SlotSet.all.lowest(512) });
      return timeMove(cluster, keys, ({ primaries }) => tool({ address: entry, primaries }));
    };
    const rows = await compare(runs, {
      rct: measure(rct),
      'redis-cli': measure(peer()),
      'redis-cli, pipeline 1000': measure(peer(...PIPELINED)),
    });
    return { rows, targets: [alwaysTimesAsFast(rows[0], rows[1], 8), ...writerTargets(rows[0])] };
  },
};

const memory: Scenario = {
  name: 'memory',
  title: "rct's peak memory while it moves 4,096 slots, at one and ten times the keys",
  async run({ program, cli }) {
    const measure = (amount: number) => async () => {
      const cluster = await startCluster({ program });
      const keys = await fill(cluster, amount, { ...VALUE, slots: SlotSet.all.lowest(4096) });
      return timeMove(cluster, keys, reshardTools(cli, 4096).rct);
    };
    const rows = await compare(1, {
      '125,000 keys': measure(125_000),
      '1,250,000 keys': measure(1_250_000),
    });
    const [small, large] = rows.map(({ peakMb = NaN }) => Math.round(peakMb));
    const targets = [
      {
        text: `${Math.max(small, large)} MB at most (target: under 150)`,
        met: Math.max(small, large) < 150,
      },
      {
        text: `${small} MB grows to ${large} MB (target: flat, within a fifth)`,
        met: large < small * 1.2,
      },
    ];
    return { rows, targets };
  },
};

function onServer(server: ServerName, peerName: string, goal: number): Scenario {
  return {
    name: `reshard-${server}`,
    title: '4,096 slots of a 3+3 cluster with a million keys',
    server,
    async run({ program, cli, runs }) {
      const { rct, peer } = reshardTools(cli, 4096);
      const atomic = peer('--cluster-use-atomic-slot-migration');
      const rows = await compare(runs, {
        rct: onSixNodes(program, 1_000_000, rct),
        [peerName]: onSixNodes(program, 1_000_000, peer()),
        ...(server === 'valkey-8' && {
          'valkey-cli, pipeline 1000': onSixNodes(program, 1_000_000, peer(...PIPELINED)),
        }),
        ...(server === 'valkey-9' && {
          'valkey-cli, atomic': onSixNodes(program, 1_000_000, atomic),
        }),
      });
      return { rows, targets: [timesAsFast(rows[0], rows[1], goal)] };
    },
  };
}

export default [
  reshard,
  distant,
  memory,
  onServer('redis-newest', 'redis-cli', 15),
  onServer('valkey-9', 'valkey-cli', 15),
  onServer('valkey-8', 'valkey-cli', 3),
];
