import { expect } from 'chai';
import { readJobs } from '../../src/cluster/migration-jobs.js';
import { reshard } from '../../src/operations/reshard.js';
import { SlotSet } from '../../src/topology/slots.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { fill, tagOf } from '../support/keys.js';
import { startNode, type TestNode } from '../support/node.js';
import { startRelay } from '../support/relay.js';
import { ROLL_CALL, tamperBefore, verifiedChange } from '../support/verified-change.js';
import { startWriter } from '../support/writer.js';

for (const engine of ['migrate', 'atomic'] as const) {
  describe(`--verify on a move by ${engine}`, () => {
    let cluster: TestCluster;
    let source: TestNode, target: TestNode, elsewhere: TestNode;
    let next = 0;
    before(async function () {
      elsewhere = await startNode({ standalone: true });
      const { flavor } = await elsewhere.info();
      if (engine === 'atomic' && !(await readJobs((await startNode()).connection, flavor)))
        this.skip();
      cluster = await startCluster({ shards: 2 });
      [source, target] = cluster.primaries;
    });

    async function prepare(keys: number) {
      const slots = SlotSet.fromRanges([[next, (next += 20) - 1]]);
      const names = [...(await fill(cluster, keys, { slots })).keys()];
      return { slots, names, change: reshard({ to: target.id, range: slots }) };
    }

    // It leaves the cluster without any command that a client would delete it with.
    const steal = (key: string) =>
      target.call('MIGRATE', elsewhere.host, elsewhere.port, key, 0, 60_000);

    it('accounts for every key while a client writes', async () => {
      const { slots, change } = await prepare(500);
      await startWriter(cluster, { slots });
      const { keys, probes, problems } = await verifiedChange(cluster, change, { engine });
      expect(problems).to.be.empty;
      expect(keys).to.include({ arrived: keys!.left, named: keys!.left, unconfirmed: 0, lost: 0 });
      expect(keys!.left).to.be.above(500);
      expect(probes.errors).to.equal(0);
      expect(probes.moved + probes.ask).to.be.above(0);
    });

    it('raises no alarm for what clients delete and what expires', async () => {
      const { slots, names, change } = await prepare(100);
      const tag = tagOf(slots.ranges[0][0]);
      await source.call('RPUSH', `${tag}queue`, 'job');
      const relay = await tamperBefore(target, ROLL_CALL, async () => {
        await target.call('DEL', names[1], names[21], names[41]);
        await target.call('LPOP', `${tag}queue`);
        await target.call('SET', names[2], 'brief', 'PX', 1);
        while (await target.number('EXISTS', names[2]));
      });
      const { keys, problems } = await verifiedChange(cluster, change, { engine, relay });
      expect(problems).to.be.empty;
      expect(keys).to.include({ left: 101, arrived: 96, unconfirmed: 5, lost: 0 });
    });

    it('follows the keys of every database', async function () {
      if (`${await source.call('CONFIG', 'GET', 'cluster-databases')}` === '') return this.skip();
      const several = await startCluster({ shards: 2, config: { 'cluster-databases': 8 } });
      const [from, to] = several.primaries.map((node) => node.connect([['SELECT', 5]]));
      await from.call('SET', `key:${tagOf(0)}`, 'value');
      const relay = await tamperBefore(several.primaries[1], ROLL_CALL, () => to.call('FLUSHDB'));
      const change = reshard({ to: several.primaries[1].id, range: SlotSet.parse('0') });
      const { keys } = await verifiedChange(several, change, { engine, relay });
      expect(keys).to.include({ left: 1, lost: 1 });
    });

    it('fails for one lost key, though a client writes and deletes in another slot', async () => {
      const { slots, names, change } = await prepare(100);
      await startWriter(cluster, { slots });
      const relay = await tamperBefore(target, ROLL_CALL, () =>
        Promise.all([steal(names[0]), target.call('DEL', names[1], names[21])]),
      );
      const { ok, keys, problems } = await verifiedChange(cluster, change, { engine, relay });
      expect({ ok, ...keys }).to.include({ ok: false, lost: 1, unconfirmed: 2 });
      expect(problems.map(({ code }) => code)).to.deep.equal(['keys-lost']);
      expect(problems[0].message).to.include(names[0]);
    });

    it('names the keys that are written between its count and its list', async () => {
      const { slots, change } = await prepare(100);
      const late = `${tagOf(slots.ranges[0][0])}late`;
      const relay = await startRelay(source.server.address);
      let isWritten = false;
      // The roll's list follows its INFO ALL and its count.
      let isCounting = false;
      relay.onRequest = async (chunk) => {
        isCounting ||= /INFO\r\n\$3\r\nALL/.test(`${chunk}`);
        const isList = /\$13\r\nGETKEYSINSLOT/.test(`${chunk}`);
        if (!isCounting || !isList || isWritten) return;
        isWritten = true;
        await source.call('SET', late, 'value');
      };
      const { keys } = await verifiedChange(cluster, change, { engine, relay });
      expect(keys).to.include({ left: 101, named: 101, arrived: 101 });
    });

    // This comes last: keys that are still expiring would excuse the loss in another test.
    it('raises no alarm while keys expire throughout', async () => {
      const { names, change } = await prepare(1000);
      await source.connection.batch(names.map((key, n) => ['PEXPIRE', key, 3 * n + 1]));
      const { keys, problems } = await verifiedChange(cluster, change, { engine });
      expect(problems).to.be.empty;
      expect(keys!.arrived + keys!.expired + keys!.unconfirmed).to.equal(keys!.left);
    });
  });
}
