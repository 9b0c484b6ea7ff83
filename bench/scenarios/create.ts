import { setTimeout as sleep } from 'node:timers/promises';
import { startNodes, TestCluster } from '../../test/support/cluster.js';
import { eventually } from '../../test/support/eventually.js';
import type { TestNode } from '../../test/support/node.js';
import {
  compare,
  timeProcess,
  timeRct,
  timesAsFast,
  type Sample,
  type Scenario,
} from '../harness.js';

const NODES = 30;
// A server will not report ok in its first two seconds. Neither tool should be timed on that.
const WARM_UP_MS = 2500;

/** Times a tool from its start until all nodes agree, report ok, and the replicas are in sync. */
async function timeCreate(program: string, run: (addresses: string[]) => Promise<Sample>) {
  const nodes = await startNodes(NODES, { program });
  await sleep(WARM_UP_MS);
  const started = performance.now();
  const sample = await run(nodes.map(({ address }) => address));
  // One node at a time, so that the watching takes little from what is watched.
  const pollStarted = performance.now();
  let lastUnready = 0;
  for (const node of nodes) {
    await eventually(
      async () => (await isReady(node)) || ((lastUnready = performance.now()), false),
    );
  }
  await new TestCluster(nodes).expectHealthy();
  return { ...sample, ms: Math.max(pollStarted, lastUnready) - started };
}

async function isReady(node: TestNode) {
  const [{ lines, myself }, state] = await Promise.all([node.view(), node.text('CLUSTER', 'INFO')]);
  return (
    state.includes('cluster_state:ok') &&
    // A node can hear that another is a replica before it knows that one's primary.
    lines.filter(({ primaryId }) => primaryId !== undefined).length === NODES / 2 &&
    (myself.role === 'primary' || (await node.info()).linkUp)
  );
}

const create: Scenario = {
  name: 'create',
  title: `Create ${NODES} nodes, until all agree and the replicas are in sync`,
  async run({ program, cli, runs }) {
    const rows = await compare(runs, {
      rct: () =>
        timeCreate(program, (nodes) => timeRct(['create', ...nodes, '--replicas', 1, '--yes'])),
      'redis-cli': () =>
        timeCreate(program, (nodes) =>
          timeProcess(cli, [
            '--cluster',
            'create',
            ...nodes,
            '--cluster-replicas',
            1,
            '--cluster-yes',
          ]),
        ),
    });
    return { rows, targets: [timesAsFast(rows[0], rows[1], 2)] };
  },
};

export default [create];
