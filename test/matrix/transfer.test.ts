import { expect } from 'chai';
import { asList } from '../../src/connection/replies.js';
import { hasFieldExpiry } from '../../src/keyspace/read-value.js';
import { restoreFrom } from '../../src/transfer/restore.js';
import { findServer } from '../../src/sandbox/find-server.js';
import { tempDir } from '../support/cleanup.js';
import { startCluster } from '../support/cluster.js';
import { differingSlots, flush, sampleContent, write } from '../support/sample-content.js';
import {
  backUp,
  fingerprintOf,
  hasFunctions,
  importInto,
  largeContent,
  library,
  transferInto,
} from '../support/transfer.js';

const YEAR_2100 = 4102444800000;

describe('import, backup and restore across servers', () => {
  async function twoClusters(context: Mocha.Context) {
    const program = process.env.RCT_OTHER_SERVER;
    if (!program) context.skip();
    return Promise.all([startCluster({ shards: 1 }), startCluster({ shards: 2, program })]);
  }

  it('moves every type to another version or family, and back', async function () {
    const [here, there] = await twoClusters(this);
    await write(
      here,
      ...sampleContent(),
      ...largeContent().filter((command) => command.includes('large:stream')),
      ['HSET', 'session', 'a', 1],
      ['PEXPIREAT', 'session', YEAR_2100],
    );
    const fingerprint = await fingerprintOf(here);
    for (const [from, to] of [
      [here, there],
      [there, here],
    ]) {
      const copied = await importInto(to, from.primaries[0]);
      expect(copied.problems).to.eql([]);
      expect(await differingSlots(to, fingerprint)).to.be.empty;
      const again = await importInto(to, from.primaries[0]);
      expect(again.counts.identical).to.equal(copied.plan.keys);
      const moved = await importInto(to, from.primaries[0], { move: true, onConflict: 'replace' });
      expect(moved.counts.deleted).to.equal(copied.plan.keys);
      expect(await differingSlots(to, fingerprint)).to.be.empty;
    }
  });

  it('carries expiring fields and functions over, or names them', async function () {
    const clusters = await twoClusters(this);
    for (const [from, to] of [clusters, clusters.toReversed()]) {
      await Promise.all(clusters.map(flush));
      const [source, target] = [from.primaries[0], to.primaries[0]];
      const lost: string[] = [];
      await write(from, ['HSET', 'fields', 'stays', 1, 'goes', 2]);
      if (await hasFieldExpiry(source.connection)) {
        await write(from, ['HPEXPIREAT', 'fields', YEAR_2100, 'FIELDS', 1, 'goes']);
        if (!(await hasFieldExpiry(target.connection))) lost.push('"fields"');
      }
      if (await hasFunctions(source)) {
        await source.call('FUNCTION', 'LOAD', 'REPLACE', library('lib'));
        if (!(await hasFunctions(target))) lost.push('"lib"');
      }
      const { problems } = await importInto(to, source);
      expect(problems.map(({ name }) => name)).to.have.members(lost);
      const differing = await differingSlots(to, await fingerprintOf(from));
      expect(differing).to.have.length(lost.includes('"fields"') ? 1 : 0);
    }
  });

  it('restores a backup into another version or family', async function () {
    const [here, there] = await twoClusters(this);
    await write(here, ...sampleContent());
    const folder = tempDir();
    await backUp(here, { folder });
    await transferInto(there, restoreFrom({ folder, server: await findServer() }));
    expect(await differingSlots(there, await fingerprintOf(here))).to.be.empty;
  });

  it('restores expiring fields, functions and every database that the server has', async () => {
    const probe = await startCluster({ shards: 1 });
    const many =
      asList(await probe.primaries[0].call('CONFIG', 'GET', 'cluster-databases')).length > 0;
    const config = many ? { 'cluster-databases': 32 } : {};
    const [from, to] = await Promise.all([1, 2].map((shards) => startCluster({ shards, config })));
    const [node] = from.primaries;
    await node.call('HSET', 'fields', 'stays', 1, 'goes', 2);
    await node.connection.callIfAvailable('HPEXPIREAT', 'fields', YEAR_2100, 'FIELDS', 1, 'goes');
    await node.connection.callIfAvailable('FUNCTION', 'LOAD', library('lib'));
    if (many) await node.connect([['SELECT', 20]]).call('SET', 'elsewhere', 1);
    const folder = tempDir();
    await backUp(from, { folder });
    const { libraries } = await transferInto(to, restoreFrom({ folder }));
    expect(libraries).to.eql((await hasFunctions(node)) ? ['lib'] : []);
    expect(await differingSlots(to, await fingerprintOf(from))).to.be.empty;
    const { problems } = await transferInto(probe, restoreFrom({ folder }));
    expect(problems.map(({ name }) => name)).to.eql(many ? ['20'] : []);
  });
});
