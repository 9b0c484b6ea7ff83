import { expect } from 'chai';
import { SlotSet } from '../../src/topology/slots.js';
import { rctExits } from '../support/cli.js';
import { startNodes, TestCluster } from '../support/cluster.js';
import { expectKeys, fill, tagOf, type Entries } from '../support/keys.js';
import type { TestNode } from '../support/node.js';
import { startWriter } from '../support/writer.js';

// One cluster goes through all of it, and after each step it is healthy and holds every key.
describe('the life of a cluster', () => {
  let cluster: TestCluster;
  let entries: Entries;

  before('create', async () => {
    const nodes = await startNodes(8);
    await rctExits(0, ['create', ...nodes.map(({ address }) => address), '--replicas', 1, '--yes']);
    cluster = new TestCluster(nodes);
  });

  async function expectWhole() {
    const topology = await cluster.expectHealthy();
    await expectKeys(cluster, entries);
    return topology;
  }

  /** Runs rct while a client writes, and keeps what was acknowledged. */
  async function underWrites(args: (string | number)[], slots?: SlotSet) {
    const writer = await startWriter(cluster, { slots });
    const { json } = await rctExits(0, [...args, '--yes', '--json']);
    const { acknowledged, errors } = await writer.stop();
    // The writer uses its names again, and an unanswered write leaves a key in doubt.
    entries = new Map([
      ...[...entries].filter(([key]) => !key.startsWith('live:')),
      ...acknowledged,
    ]);
    return { json, errors };
  }

  async function expectReshard(range: string, engine: string) {
    const [slots, target] = [SlotSet.parse(range), await cluster.ownerOf(16383)];
    const move = ['--to', target.id, '--range', range, '--engine', engine];
    const { json, errors } = await underWrites(['reshard', cluster.address, ...move], slots);
    expect(errors).to.deep.equal([]);
    expect(json.movedSlots).to.equal(slots.size);
    const owned = (await expectWhole()).byId.get(target.id)!.slots;
    expect([...slots].every((slot) => owned.has(slot))).to.equal(true);
  }

  async function replicaOf(primary: TestNode) {
    const { nodes } = await cluster.observe();
    return cluster.node(nodes.find(({ primaryId }) => primaryId === primary.id)!.id);
  }

  it('is created healthy', async () => {
    const { nodes } = await cluster.expectHealthy();
    expect(nodes.map(({ slots }) => slots.size).sort()).to.deep.equal([
      ...Array(4).fill(0),
      ...Array(4).fill(4096),
    ]);
    entries = await fill(cluster, 5000);
    await rctExits(0, ['check', cluster.address]);
  });

  it('reshards key by key under writes', () => expectReshard('0-299', 'migrate'));

  it('reshards atomically under writes, or refuses where the server cannot', async () => {
    const help = String(await cluster.nodes[0].call('CLUSTER', 'HELP'));
    if (/MIGRATION|MIGRATESLOTS/.test(help)) return expectReshard('300-599', 'atomic');
    const [source, target] = [await cluster.ownerOf(300), await cluster.ownerOf(16383)];
    const move = ['--to', target.id, '--range', '300-599', '--engine', 'atomic'];
    await rctExits(3, ['reshard', cluster.address, ...move, '--yes']);
    expect(await cluster.ownerOf(300)).to.equal(source);
  });

  it('fails over under writes', async () => {
    const replica = await replicaOf(await cluster.ownerOf(0));
    await underWrites(['failover', replica.address]);
    await expectWhole();
    expect((await cluster.ownerOf(0)).id).to.equal(replica.id);
  });

  it('fixes a slot that was left half moved', async () => {
    const [slot, target] = [5000, await cluster.ownerOf(16383)];
    const source = await cluster.ownerOf(slot);
    for (const entry of await fill(cluster, 10, { slots: [slot] })) entries.set(...entry);
    await target.call('CLUSTER', 'SETSLOT', slot, 'IMPORTING', source.id);
    await source.call('CLUSTER', 'SETSLOT', slot, 'MIGRATING', target.id);
    await source.call('MIGRATE', target.host, target.port, `key:${tagOf(slot)}0`, 0, 30_000);
    await rctExits(1, ['check', cluster.address]);
    await rctExits(0, ['fix', cluster.address, '--yes']);
    await expectWhole();
  });

  it('drains and removes a primary under writes', async () => {
    const leaver = await cluster.ownerOf(1000);
    const others = cluster.nodes.filter((node) => node !== leaver);
    await underWrites(['del-node', others[0].address, leaver.id, '--drain']);
    cluster = new TestCluster(others);
    const { nodes } = await expectWhole();
    expect(nodes.map(({ id }) => id)).to.have.members(others.map(({ id }) => id));
    await rctExits(0, ['check', cluster.address]);
  });
});
