import { fill } from '../../test/support/keys.js';
import { compare, timeProcess, timeRct, timesAsFast, type Scenario } from '../harness.js';
import { startLargeCluster } from '../large-cluster.js';
import { timeMove, type Tool } from '../moves.js';

const SHARDS = 50;
const KEYS = 200_000;
const MOST_MB = 150;

const rebalance: Scenario = {
  name: 'rebalance-100',
  title: 'A 51st primary takes its share of 100 nodes that hold 200,000 keys',
  async run({ program, cli, runs }) {
    const measure = (tool: Tool) => async () => {
      const cluster = await startLargeCluster(program, SHARDS, 1);
      const keys = await fill(cluster, KEYS, { valueBytes: 100 });
      const sample = await timeMove(cluster, keys, tool);
      const { size } = (await cluster.primaries[SHARDS].myself()).slots;
      if (size < 300) throw new Error(`the new primary got only ${size} slots`);
      // The sources' time in MIGRATE is next to nothing here, and so is no floor.
      return { ...sample, floorMs: undefined };
    };
    const peer = (...flags: string[]) =>
      measure(({ address }) =>
        timeProcess(cli, [
          ...['--cluster', 'rebalance', address, '--cluster-use-empty-masters'],
          ...flags,
        ]),
      );
    const rows = await compare(runs, {
      rct: measure(({ address }) => timeRct(['rebalance', address, '--yes'])),
      'redis-cli': peer(),
      'redis-cli, pipeline 1000': peer('--cluster-pipeline', '1000'),
    });
    const peakMb = rows[0].peakMb ?? Infinity;
    const text = `${peakMb.toFixed(0)} MB at the peak (target: under ${MOST_MB})`;
    return { rows, targets: [timesAsFast(rows[0], rows[1], 3), { text, met: peakMb < MOST_MB }] };
  },
};

const check: Scenario = {
  name: 'check-100',
  title: 'Check 100 nodes that hold 200,000 keys',
  async run({ program, cli, runs }) {
    const cluster = await startLargeCluster(program, SHARDS);
    await fill(cluster, KEYS, { valueBytes: 100 });
    await cluster.becomesHealthy();
    const rows = await compare(3 * runs, {
      rct: () => timeRct(['check', cluster.address]),
      'redis-cli': () => timeProcess(cli, ['--cluster', 'check', cluster.address]),
      'node -e 0': () => timeProcess(process.execPath, ['-e', '0']),
    });
    const ratio = rows[0].ms / rows[1].ms;
    const text = `${ratio.toFixed(2)} times as long as redis-cli (target: within 4)`;
    return { rows, targets: [{ text, met: ratio <= 4 }] };
  },
};

export default [rebalance, check];
