import type { TestCluster } from '../test/support/cluster.js';
import { expectKeys, type Entries } from '../test/support/keys.js';
import { startWriter } from '../test/support/writer.js';
import type { BulkKeys } from './bulk-keys.js';
import { percentile, timeProcess, timeRct, type Row, type Sample } from './harness.js';

export type Tool = (cluster: Pick<TestCluster, 'address' | 'primaries'>) => Promise<Sample>;

/** What a careful operator gives the server's own CLI for a move key by key. */
export const PIPELINED = ['--cluster-pipeline', '1000'];

/** Times a tool that moves slots under a live writer, and reads every key back afterwards. */
export async function timeMove(
  cluster: TestCluster,
  keys: Entries | BulkKeys,
  tool: Tool,
): Promise<Sample> {
  await cluster.becomesHealthy();
  const writer = await startWriter(cluster);
  const sample = await tool(cluster);
  const { acknowledged, errors, latenciesMs } = await writer.stop();
  await cluster.becomesHealthy();
  await (keys instanceof Map ? expectKeys(cluster, keys) : keys.readBack(cluster));
  await expectKeys(cluster, acknowledged);
  for (const error of new Set(errors.map((text) => text.replace(/\d+/g, 'N'))))
    console.error(`the writer got: ${error}`);
  const p99Ms = percentile(latenciesMs, 0.99);
  return { ...sample, p99Ms, clientErrors: errors.length, floorMs: await timeInMigrate(cluster) };
}

export function writerTargets({ p99Ms = NaN, clientErrors }: Row) {
  return [
    { text: `the writer's p99 is ${p99Ms.toFixed(1)} ms (target: under 10)`, met: p99Ms < 10 },
    { text: `the writer had ${clientErrors} errors (target: none)`, met: clientErrors === 0 },
  ];
}

/** The longest that any one source has spent inside MIGRATE. */
async function timeInMigrate({ primaries }: TestCluster) {
  const stats = await Promise.all(primaries.map((node) => node.info()));
  const microseconds = stats.map(
    ({ fields }) => Number(/usec=(\d+)/.exec(fields.get('cmdstat_migrate') ?? '')?.[1]) || 0,
  );
  return Math.max(...microseconds) / 1000;
}

/** The lowest slots of the first primary go to the second. */
export function reshardTools(cli: string, slots: number) {
  return {
    rct: (({ address, primaries: [from, to] }) =>
      timeRct([
        'reshard',
        address,
        '--from',
        from.id,
        '--to',
        to.id,
        '--slots',
        slots,
        '--yes',
      ])) as Tool,
    peer:
      (...flags: string[]): Tool =>
      ({ address, primaries: [from, to] }) =>
        timeProcess(cli, [
          ...['--cluster', 'reshard', address, '--cluster-from', from.id, '--cluster-to', to.id],
          ...['--cluster-slots', slots, '--cluster-yes', ...flags],
        ]),
  };
}
