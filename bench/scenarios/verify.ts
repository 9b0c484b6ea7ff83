import { startCluster } from '../../test/support/cluster.js';
import { fill } from '../../test/support/keys.js';
import { compare, timeProcess, timeRct, type Scenario } from '../harness.js';

const KEYS = 1_000_000;
const GOAL = 3;

export default [
  {
    name: 'verify',
    title: 'Fingerprint 1,000,000 keys of 100 bytes on 3 shards',
    async run({ program, cli, runs }) {
      const cluster = await startCluster({ program });
      await fill(cluster, KEYS, { valueBytes: 100 });
      const rows = await compare(runs, {
        'rct verify --save': () => timeRct(['verify', cluster.address, '--save', 'fingerprint']),
        'redis-cli --scan, each primary in turn': async () => {
          let ms = 0;
          for (const { host, port } of cluster.primaries) {
            ms += (await timeProcess(cli, ['-h', host, '-p', port, '--scan'])).ms;
          }
          return { ms };
        },
      });
      const ratio = rows[0].ms / rows[1].ms;
      const text = `${ratio.toFixed(2)} times the time of redis-cli --scan (target: at most ${GOAL})`;
      return { rows, targets: [{ text, met: ratio <= GOAL }] };
    },
  },
] satisfies Scenario[];
