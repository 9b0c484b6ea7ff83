import { RCT } from '../../test/support/cli.js';
import { startCluster } from '../../test/support/cluster.js';
import { fill } from '../../test/support/keys.js';
import { compare, timeProcess, type Scenario } from '../harness.js';

const check: Scenario = {
  name: 'check',
  title: 'Check six nodes that hold 100,000 keys',
  async run({ program, cli, runs }) {
    const cluster = await startCluster({ program, replicas: 1 });
    await fill(cluster, 100_000);
    const rows = await compare(7 * runs, {
      rct: () => timeProcess(process.execPath, [RCT, 'check', cluster.address]),
      'node -e 0': () => timeProcess(process.execPath, ['-e', '0']),
      'redis-cli': () => timeProcess(cli, ['--cluster', 'check', cluster.address]),
    });
    const ratio = rows[0].ms / rows[1].ms;
    const text = `${ratio.toFixed(2)} times as long as node -e 0 (target: within 3.5)`;
    return { rows, targets: [{ text, met: ratio <= 3.5 }] };
  },
};

export default [check];
