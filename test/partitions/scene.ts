import { expect } from 'chai';
import { SlotSet } from '../../src/topology/slots.js';
import type { ClusterNode } from '../../src/topology/topology.js';
import { rctExits, startRct } from '../support/cli.js';
import { startCluster, TestCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill } from '../support/keys.js';
import { ownAddresses, whyNoPartitions } from '../support/network.js';
import type { TestNode } from '../support/node.js';

const RATE = 300;
/** Under a rate, a burst is a tenth of a second's worth. */
export const BURST = RATE / 10;
export const KEY_BY_KEY = ['--rate', RATE];

/** Five shards of two, so that a majority is left without both ends of a move. */
export async function startScene(range: string, amount: number) {
  const { hosts, config } = await ownAddresses(10);
  const cluster = await startCluster({
    shards: 5,
    replicas: 1,
    hostOf: (index) => hosts[index],
    config: (address) => ({ ...config(address), 'cluster-node-timeout': 2000 }),
  });
  const [[source, target, bystander], [sourceReplica, targetReplica]] = [
    cluster.primaries,
    cluster.replicas,
  ];
  const entries = await fill(cluster, amount, { slots: SlotSet.parse(range) });
  await eventually(async () => (await sourceReplica.number('DBSIZE')) === amount);
  const survivors = new TestCluster([bystander], cluster.nodes);
  return {
    ...{ cluster, source, target, sourceReplica, targetReplica },
    allBut: (...nodes: TestNode[]) => cluster.nodes.filter((node) => !nodes.includes(node)),

    move(...flags: (string | number)[]) {
      const goal = ['--to', target.address, '--range', range];
      const patience = ['--connect-timeout', '1500ms'];
      return startRct([
        'reshard',
        bystander.address,
        ...goal,
        ...patience,
        '-y',
        '--json',
        ...flags,
      ]);
    },

    /** Follows the documented recovery, and gives the number of keys that are gone. */
    async recover() {
      await eventually(async () => {
        const { nodes } = await survivors.observe();
        const views = await Promise.all(cluster.nodes.map((node) => node.text('CLUSTER', 'NODES')));
        const following = ({ role, report }: ClusterNode) =>
          role === 'primary' || report?.info.linkUp;
        return nodes.every(following) && !/fail|disconnected/.test(views.join());
      });
      await rctExits(0, ['fix', bystander.address, '--yes', '--timeout', '20s']);
      const { nodes } = await survivors.observe();
      const owners = nodes.filter(({ slots }) => !slots.isEmpty).map(({ id }) => cluster.node(id));
      const sizes = await Promise.all(owners.map((node) => node.number('DBSIZE')));
      return sizes.reduce((missing, size) => missing - size, amount);
    },

    /** The run succeeds with a true count, and leaves every key and five shards of two. */
    async expectWhole(run: ReturnType<typeof startRct>) {
      const { code, json, output } = await run.done;
      expect(code, output).to.equal(0);
      const { shards } = await eventually(() => cluster.expectHealthy(), 20_000);
      await expectKeys(cluster, entries);
      expect(shards.map(({ replicas }) => replicas.length)).to.eql([1, 1, 1, 1, 1]);
      expect([json.movedKeys, json.movedSlots]).to.eql([amount, SlotSet.parse(range).size]);
    },
  };
}

export const midMove = (target: TestNode) =>
  eventually(async () => (await target.number('DBSIZE')) > 100);
export const elected = (node: TestNode) =>
  eventually(() => node.log().includes('Failover election won'));

export function needsPartitions(this: Mocha.Context) {
  const reason = whyNoPartitions();
  if (!reason) return;
  console.log(`    Skipped: ${reason}`);
  this.skip();
}
