import { expect } from 'chai';
import { readJobs } from '../../src/cluster/migration-jobs.js';
import type { FindingCode } from '../../src/diagnosis/finding.js';
import { addNode } from '../../src/operations/add-node.js';
import { failover } from '../../src/operations/failover.js';
import { reshard } from '../../src/operations/reshard.js';
import { findServer } from '../../src/sandbox/find-server.js';
import { SlotSet } from '../../src/topology/slots.js';
import { onCleanup } from './cleanup.js';
import { rctExits } from './cli.js';
import { startCluster, type TestCluster } from './cluster.js';
import { halfMove, setSlots, writeAsking } from './damage.js';
import { expectKeys, fill, tagOf } from './keys.js';
import { withBoxModule } from './module.js';
import { startNode, type TestNode } from './node.js';
import { expectTrueAddresses, movePods, newIp, startPods } from './pods.js';
import { needsProgram } from './programs.js';
import { expectFinding, type Operator } from './remedies.js';
import { followRunbook } from './runbook.js';
import { withSearchModule } from './search.js';
import { demandReplicas, makeBusy, reconfigure } from './sickness.js';

/** A healthy cluster of three shards with a replica each, and the roles that its nodes have now. */
export interface Shared {
  cluster: TestCluster;
  primaries: TestNode[];
  replicas: TestNode[];
  found(code: FindingCode, operator?: Partial<Operator>): ReturnType<typeof expectFinding>;
}

/** Makes the trouble, acts on the remedy, and leaves the shared cluster healthy. */
type Trouble = (this: Mocha.Context, shared: Shared) => Promise<unknown>;

const promote = (cluster: TestCluster, { id }: TestNode) =>
  cluster.change(failover({ node: id, to: id, mode: 'coordinated' }));

async function uncoverSlot({ cluster }: Shared) {
  for (const node of [await cluster.ownerOf(5), ...cluster.nodes])
    await node.connection.pipeline([['CLUSTER', 'DELSLOTS', 5]]);
}

export const TROUBLES: Record<FindingCode, Record<string, Trouble>> = {
  'node-unreachable': {
    async 'a script that loops'({ primaries, found }) {
      await makeBusy(primaries[1]);
      await (await found('node-unreachable')).run();
    },
    async 'a replica that has stopped'({ replicas: [replica], found }) {
      await replica.kill();
      await (await found('node-unreachable')).follow('Start it again', () => replica.restart());
    },
    async 'a dead primary with a replica, and then a lost shard'() {
      const config = { 'cluster-replica-no-failover': 'yes' };
      const cluster = await startCluster({ replicas: 1, config });
      const [[a, b, c], [, ofB, ofC]] = [cluster.primaries, cluster.replicas];
      const found = () => expectFinding('node-unreachable', { seeds: [a] });
      await b.kill();
      // The promotion leaves a dead member with no slots, which has a remedy of its own.
      await (await found()).run(1);
      expect((await ofB.myself()).role).to.equal('primary');
      await (await found()).run();

      await ofC.kill();
      await (await found()).run();
      await c.kill();
      const lines = (await (await found()).run()).stdout.split('\n');
      for (const line of [lines[0], lines.at(-1)]) expect(line).to.match(/^Data loss: .* given up/);
    },
  },
  'wrong-address': {
    async 'pods that restart on other IPs'() {
      const cluster = await startPods({ shards: 1, replicas: 1 });
      const seeds = cluster.nodes;
      const moveAll = () => movePods(...seeds.map((node): [TestNode, string] => [node, newIp()]));
      await moveAll();
      await (await expectFinding('wrong-address', { seeds })).run();
      await expectTrueAddresses(cluster);

      await moveAll();
      const ALL = seeds.map(({ address }) => address).join();
      await followRunbook('runbooks.md', 'Nodes with new IPs', { ALL });
      await expectTrueAddresses(cluster);
    },
  },
  'cluster-down': {
    async 'a slot with no owner'(shared) {
      await uncoverSlot(shared);
      const down = await shared.found('cluster-down');
      await down.follow('The finding uncovered-slots', async () =>
        (await shared.found('uncovered-slots')).run(),
      );
    },
  },
  'uncovered-slots': {
    async 'a slot that every node has dropped'(shared) {
      await uncoverSlot(shared);
      await (await shared.found('uncovered-slots')).run();
    },
  },
  'open-slot': {
    async 'a move that was killed'({ cluster, primaries: [a, b], found }) {
      const keys = await fill(cluster, 10, { slots: [100] });
      await halfMove(a, b, 100);
      await (await found('open-slot')).run();
      await expectKeys(cluster, keys);
    },
  },
  'views-disagree': {
    async 'a slot that only its owner has dropped'({ primaries: [a], found }) {
      await a.call('CLUSTER', 'DELSLOTS', 6);
      await (await found('views-disagree')).run();
    },
  },
  'multiple-owners': {
    async 'two primaries that do not hear each other'() {
      const { primaries } = await startPods({
        shards: 2,
        config: { 'cluster-node-timeout': 2000 },
      });
      await movePods([primaries[0], newIp()], [primaries[1], newIp()]);
      await primaries[1].call('CLUSTER', 'DELSLOTS', 7);
      await primaries[1].call('CLUSTER', 'ADDSLOTS', 7);
      await (await expectFinding('multiple-owners', { seeds: primaries })).run();
    },
  },
  'stranded-keys': {
    async 'a key on the target of a move that was dropped'({ primaries: [a, b], found }) {
      await setSlots(b, [8], 'IMPORTING', a.id);
      await writeAsking(b, 'SET', tagOf(8), 'x');
      await setSlots(b, [8], 'STABLE');
      await (await found('stranded-keys')).run();
      expect(await a.text('GET', tagOf(8))).to.equal('x');
    },
  },
  'writes-refused': {
    async 'too few replicas'({ primaries: [a], found }) {
      onCleanup(await demandReplicas(a));
      const words = ['CONFIG', 'SET', 'min-replicas-to-write', '1'] as const;
      await (await found('writes-refused')).follow(words.join(' '), () => a.call(...words));
    },
  },
  'replication-broken': {
    async 'a wrong masterauth, and then none'({ primaries: [a], replicas: [replica], found }) {
      for (const [masterauth, cause] of [
        ['mistyped', 'has a masterauth that is not a password of the user admin'],
        ['', 'has no masterauth'],
      ]) {
        const restore = await reconfigure(replica, { masterauth });
        await a.call('CLIENT', 'KILL', 'TYPE', 'replica');
        const finding = await found('replication-broken');
        expect(finding.message).to.include(cause).and.not.include('mistyped');
        await finding.follow(`masterauth on ${replica.address}`, restore);
      }
    },
    async 'a masterauth that the primary does not need'() {
      const { primaries, replicas } = await startCluster({ shards: 1, replicas: 1 });
      const clear = await reconfigure(replicas[0], { masterauth: 'needless' });
      await primaries[0].call('CLIENT', 'KILL', 'TYPE', 'replica');
      const finding = await expectFinding('replication-broken', { seeds: primaries });
      await finding.follow('Clear masterauth', clear);
    },
  },
  'no-replica': {
    async 'a primary alone'() {
      const cluster = await startCluster({ shards: 1, spare: 1 });
      const [[primary], [spare]] = [cluster.primaries, cluster.spares];
      const add = ['add-node', spare.address, primary.address, '--replica-of', primary.address];
      const finding = await expectFinding('no-replica', { seeds: [primary] });
      await finding.follow(`--replica-of ${primary.address}`, () => rctExits(0, [...add, '--yes']));
    },
  },
  'unfit-replica': {
    async 'a replica that stands for no election'({ replicas: [replica], found }) {
      await replica.call('CONFIG', 'SET', 'cluster-replica-no-failover', 'yes');
      const words = ['CONFIG', 'SET', 'cluster-replica-no-failover', 'no'] as const;
      await (await found('unfit-replica')).follow(words.join(' '), () => replica.call(...words));
    },
  },
  'quorum-at-risk': {
    async 'two primaries in one zone'({ primaries, replicas, found }) {
      const zones = [...primaries, ...replicas].map((node, i): [TestNode, string] => [
        node,
        'aabcbc'[i],
      ]);
      await (await found('quorum-at-risk', { zones })).run();
    },
    async 'four primaries on three hosts, where spread cannot help'() {
      const cluster = await startCluster({
        shards: 4,
        spare: 1,
        hostOf: (i) => `127.0.0.${[1, 2, 3, 1, 4][i]}`,
      });
      const [[a], [spare]] = [cluster.primaries, cluster.spares];
      const finding = await expectFinding('quorum-at-risk', { seeds: [a] });
      expect(finding.commands).to.deep.equal([]);
      await finding.follow('Add a replica on a new host and promote it', async () => {
        await cluster.change(
          addNode({ address: spare.server.address, as: 'replica', primary: a.id }),
        );
        await promote(cluster, spare);
      });
    },
  },
  'shared-failure-domain': {
    async 'each shard in a zone of its own'({ primaries, replicas, found }) {
      const zones = [primaries, replicas].flatMap((nodes) =>
        nodes.map((node, index): [TestNode, string] => [node, `zone-${index}`]),
      );
      await (await found('shared-failure-domain', { zones })).run();
    },
  },
  'replication-lag': {
    async 'a replica that is held up'({ primaries: [a], replicas: [replica], found }) {
      const [paused] = await replica.connection.pipeline([['CLIENT', 'PAUSE', 60_000, 'WRITE']]);
      if (paused instanceof Error) this.skip();
      await a.call('SET', tagOf(9), Buffer.alloc(2_000_000));
      await a.call('DEL', tagOf(9));
      await (
        await found('replication-lag')
      ).follow('its load', () => replica.call('CLIENT', 'UNPAUSE'));
    },
  },
  'slot-imbalance': {
    async 'a reshard of a thousand slots'({ cluster, primaries: [, b], found }) {
      await cluster.change(reshard({ to: b.id, range: SlotSet.parse('4700-5400') }));
      await (await found('slot-imbalance')).run();
    },
  },
  'memory-pressure': {
    async 'one full shard, and then all'() {
      const cluster = await startCluster({ shards: 2 });
      const seeds = cluster.primaries;
      const limitTo = async (node: TestNode, share: number) =>
        node.call('CONFIG', 'SET', 'maxmemory', Math.round((await node.info()).usedMemory / share));
      await fill(cluster, 800, { slots: SlotSet.parse('0-39'), valueBytes: 10_000 });
      await limitTo(seeds[0], 0.93);
      await (await expectFinding('memory-pressure', { seeds })).run();

      for (const node of seeds) await limitTo(node, 0.93);
      const finding = await expectFinding('memory-pressure', { seeds });
      expect(finding.commands).to.deep.equal([]);
      await finding.follow('Raise its maxmemory', () =>
        Promise.all(seeds.map((node) => limitTo(node, 0.5))),
      );
    },
  },
  'config-drift': {
    async 'an eviction policy, and a node timeout'({ replicas: [replica], found }) {
      for (const setting of [
        ['maxmemory-policy', 'allkeys-lru'],
        ['cluster-node-timeout', 9000],
      ]) {
        await replica.call('CONFIG', 'SET', ...setting);
        await (await found('config-drift')).run();
      }
    },
  },
  'version-drift': {
    async 'an upgrade that is half done'() {
      const program = process.env.RCT_OTHER_SERVER;
      if (!program) return this.skip();
      const { primaries: seeds } = await startCluster({ shards: 1 });
      const odd = await startNode({ program });
      await seeds[0].call('CLUSTER', 'MEET', odd.host, odd.port);
      const isOlder =
        parseInt((await odd.info()).version) < parseInt((await seeds[0].info()).version);
      await (
        await expectFinding('version-drift', { seeds })
      ).follow('Finish the upgrade', async () => {
        if (isOlder) return odd.restart({ program: await findServer() });
        for (const node of seeds) await node.restart({ program });
      });
    },
  },
  'acl-drift': {
    async 'a user that one replica lacks'({ cluster, replicas: [replica], found }) {
      for (const node of cluster.nodes.filter((each) => each !== replica))
        await node.call('ACL', 'SETUSER', 'app', 'on', '>secret', '+get');
      onCleanup(() => Promise.all(cluster.nodes.map((node) => node.call('ACL', 'DELUSER', 'app'))));
      await (await found('acl-drift')).run();
    },
  },
  'module-drift': {
    async 'a node that was started without a module'() {
      needsProgram(this, 'cc');
      const { primaries: seeds } = await startCluster({ shards: 2, config: withBoxModule() });
      await seeds[1].restart({ config: {} });
      const finding = await expectFinding('module-drift', { seeds });
      await finding.follow('loadmodule', () => seeds[1].restart({ config: withBoxModule() }));
    },
  },
  'index-drift': {
    async 'an index on one primary'() {
      needsProgram(this, 'cc');
      const { primaries: seeds } = await startCluster({ shards: 2, config: withSearchModule() });
      await seeds[0].call('FT.CREATE', 'items');
      const finding = await expectFinding('index-drift', { seeds });
      await finding.follow('FT.CREATE', () => seeds[1].call('FT.CREATE', 'items'));
    },
  },
  'low-node-timeout': {
    async 'a timeout below two seconds'({ primaries: [a], found }) {
      await a.call('CONFIG', 'SET', 'cluster-node-timeout', 1900);
      await (await found('low-node-timeout')).run();
    },
  },
  'ghost-node': {
    async 'a replica that was reset'() {
      const { primaries: seeds, replicas } = await startCluster({ shards: 1, replicas: 1 });
      await replicas[0].call('CLUSTER', 'RESET', 'HARD');
      await (await expectFinding('ghost-node', { seeds })).run();
    },
  },
  'migration-running': {
    async 'an atomic migration whose snapshot is slow'() {
      const cluster = await startCluster({ shards: 2 });
      const [a, b] = cluster.primaries;
      const { flavor } = await a.info();
      if (!(await readJobs(a.connection, flavor))) this.skip();
      const keys = await fill(cluster, 40, { slots: [1] });
      await a.call('CONFIG', 'SET', 'rdb-key-save-delay', 200_000);
      await a.call('BGSAVE');
      if (flavor === 'redis') await b.call('CLUSTER', 'MIGRATION', 'IMPORT', 1, 1);
      else await a.call('CLUSTER', 'MIGRATESLOTS', 'SLOTSRANGE', 1, 1, 'NODE', b.id);
      await a.call('CONFIG', 'SET', 'rdb-key-save-delay', 0);
      await (await expectFinding('migration-running', { seeds: [a] })).run();
      await expectKeys(cluster, keys);
    },
  },
  'check-incomplete': {
    async 'a user who may not count keys'({ cluster, found }) {
      const grant = (...rules: string[]) =>
        Promise.all(cluster.nodes.map((node) => node.call('ACL', 'SETUSER', 'viewer', ...rules)));
      await fill(cluster, 30);
      await grant('on', '>secret', '+info', '+cluster|nodes', '+cluster|info');
      const finding = await found('check-incomplete', {
        login: { user: 'viewer', password: 'secret' },
      });
      await finding.follow('as a user with', () => grant(...finding.remedy.match(/\+[\w|]+/g)!));
    },
  },
};

/** Declares a test for each trouble of these codes. */
export function testRemedies(codes: readonly FindingCode[], shared: () => Promise<Shared>) {
  for (const code of codes) {
    for (const [name, trouble] of Object.entries(TROUBLES[code] ?? {})) {
      it(`${code}: ${name}`, async function () {
        await trouble.call(this, await shared());
      });
    }
  }
}
