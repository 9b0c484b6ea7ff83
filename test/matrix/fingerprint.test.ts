import { join } from 'node:path';
import { expect } from 'chai';
import { hasFieldExpiry } from '../../src/keyspace/read-value.js';
import { keySlot } from '../../src/topology/key-slot.js';
import { tempDir } from '../support/cleanup.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import {
  differingSlots,
  flush,
  SAMPLE_FINGERPRINT,
  sampleContent,
  verifyIn,
  write,
} from '../support/sample-content.js';

describe('fingerprints on each server', () => {
  let cluster: TestCluster;
  let save: string;
  before(async () => (cluster = await startCluster({ shards: 1 })));
  beforeEach(async () => {
    save = join(tempDir(), 'fingerprint');
    await flush(cluster);
  });

  it('gives the sample, which another server saved, with scripts and without', async () => {
    await write(cluster, ...sampleContent());
    const sent: string[] = [];
    const log = (line: string) => void sent.push(line.split(' ')[1]);
    expect(await differingSlots(cluster, SAMPLE_FINGERPRINT, { log })).to.be.empty;
    expect(sent.filter((name) => name === 'PTTL')).to.be.empty;
    await cluster.nodes[0].call(
      'ACL',
      'SETUSER',
      'plain',
      'on',
      '>pw',
      '~*',
      '+@all',
      '-@scripting',
    );
    const access = { user: 'plain', password: 'pw' };
    expect(await differingSlots(cluster, SAMPLE_FINGERPRINT, access)).to.be.empty;
  });

  it('tells a hash field that expired from one that was lost', async function () {
    const [node] = cluster.nodes;
    if (!(await hasFieldExpiry(node.connection))) return this.skip();
    await write(
      cluster,
      ['HSET', 'mixed', 'stays', 1, 'soon', 2, 'late', 3],
      ['HPEXPIRE', 'mixed', 3_600_000, 'FIELDS', 1, 'late'],
      ['HSET', 'fleeting', 'soon', 1],
      ['HPEXPIRE', 'mixed', 3000, 'FIELDS', 1, 'soon'],
      ['HPEXPIRE', 'fleeting', 3000, 'FIELDS', 1, 'soon'],
    );
    await verifyIn(cluster, { save });
    await eventually(async () => (await node.call('HGET', 'fleeting', 'soon')) === null);
    expect(await differingSlots(cluster, save)).to.be.empty;
    await node.call('HPERSIST', 'mixed', 'FIELDS', 1, 'late');
    expect(await differingSlots(cluster, save)).to.deep.equal([keySlot('mixed')]);
    await node.call('HDEL', 'mixed', 'late');
    expect(await differingSlots(cluster, save)).to.deep.equal([keySlot('mixed')]);
  });

  it('covers the types of modules', async function () {
    const { connection } = cluster.nodes[0];
    const add = (name: string) =>
      connection.callIfAvailable('VADD', 'vectors', 'VALUES', 2, 1, 2, name);
    if ((await add('a')) === undefined) return this.skip();
    await verifyIn(cluster, { save });
    expect(await differingSlots(cluster, save)).to.be.empty;
    await add('b');
    expect(await differingSlots(cluster, save)).to.deep.equal([keySlot('vectors')]);
  });

  it('covers every database', async function () {
    const setting = await cluster.nodes[0].call('CONFIG', 'GET', 'cluster-databases');
    if (`${setting}` === '') return this.skip();
    const several = await startCluster({ shards: 1, config: { 'cluster-databases': 8 } });
    const fifth = several.nodes[0].connect([['SELECT', 5]]);
    await fifth.call('SET', 'key', 'value');
    expect((await verifyIn(several, { save })).saved?.keys).to.equal(1);
    await fifth.call('MOVE', 'key', 2);
    expect(await differingSlots(several, save)).to.deep.equal([keySlot('key')]);
  });
});
