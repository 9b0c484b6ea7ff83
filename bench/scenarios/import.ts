import { expect } from 'chai';
import { startCluster } from '../../test/support/cluster.js';
import { expectKeys, makeKeys } from '../../test/support/keys.js';
import { startNode } from '../../test/support/node.js';
import {
  compare,
  timeProcess,
  timeRct,
  timesAsFast,
  type Sample,
  type Scenario,
} from '../harness.js';

const KEYS = 200_000;
const GOAL = 5;
const MORE = 5;
const MOST_GROWTH = 1.5;

export default [
  {
    name: 'import',
    title: 'Copy 200,000 keys of 100 bytes from a standalone server into 3 shards',
    async run({ program, cli, runs }) {
      const measure =
        (keys: number, copy: (to: string, from: string) => Promise<Sample>) => async () => {
          const [cluster, source] = await Promise.all([
            startCluster({ program }),
            startNode({ program, standalone: true }),
          ]);
          const entries = makeKeys(keys, { valueBytes: 100 });
          const words = [...entries].flat();
          for (let start = 0; start < words.length; start += 2000) {
            await source.connection.send(['MSET', ...words.slice(start, start + 2000)]);
          }
          const sample = await copy(cluster.address, source.address);
          await expectKeys(cluster, entries);
          expect(await source.number('DBSIZE')).to.equal(keys);
          return sample;
        };
      const ours = (to: string, from: string) => timeRct(['import', to, '--from', from, '--yes']);
      const rows = await compare(runs, {
        'rct import': measure(KEYS, ours),
        'redis-cli --cluster import': measure(KEYS, (to, from) =>
          timeProcess(cli, ['--cluster', 'import', to, '--cluster-from', from, '--cluster-copy']),
        ),
        [`rct import, ${MORE} times the keys`]: measure(KEYS * MORE, ours),
      });
      const growth = rows[2].peakMb! / rows[0].peakMb!;
      const text = `${growth.toFixed(2)} times the memory for ${MORE} times the keys (target: at most ${MOST_GROWTH})`;
      return {
        rows,
        targets: [timesAsFast(rows[0], rows[1], GOAL), { text, met: growth <= MOST_GROWTH }],
      };
    },
  },
] satisfies Scenario[];
