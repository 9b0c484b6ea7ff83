import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { parsePlanFile } from '../../src/formats/plan-file.js';
import { applySaved } from '../../src/operations/apply-saved.js';
import { reshard } from '../../src/operations/reshard.js';
import { SlotSet } from '../../src/topology/slots.js';
import { tempDir } from '../support/cleanup.js';
import { rctExits } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { expectKeys, fill, type Entries } from '../support/keys.js';

describe('saved plans', () => {
  const password = 'hunter2-secret';
  const env = { RCT_PASSWORD: password };
  let cluster: TestCluster;
  let keys: Entries;
  before(async () => {
    const config = { requirepass: password, masterauth: password };
    cluster = await startCluster({
      slots: ['0-8191', '8192-16383'],
      replicas: 1,
      config,
      access: { password },
    });
    keys = await fill(cluster, 400, { slots: SlotSet.parse('0-39') });
  });

  async function save(...args: string[]) {
    const path = join(tempDir(), 'plan.json');
    await rctExits(0, [...args, '--save-plan', path], { env });
    return { path, text: readFileSync(path, 'utf8') };
  }
  const saveReshard = (range: string) =>
    save(
      'reshard',
      `redis://:${password}@${cluster.address}`,
      '--to',
      cluster.primaries[1].address,
      '--range',
      range,
    );
  const run = (text: string) => cluster.change(applySaved(parsePlanFile(text, 'plan')));

  it('changes nothing and keeps no secret; resumes with open slots; and is then done', async () => {
    const [source, target] = cluster.primaries;
    const { path, text } = await saveReshard('0-9');
    expect(text).to.contain('"slots": "0-9"').and.contain(`"to": "${target.address} (`);
    expect(text).not.to.contain(password);
    expect(await cluster.ownerOf(0)).to.equal(source);

    await cluster.change(reshard({ to: target.id, range: SlotSet.parse('0-3') }));
    await target.call('CLUSTER', 'SETSLOT', 4, 'IMPORTING', source.id);
    await source.call('CLUSTER', 'SETSLOT', 4, 'MIGRATING', target.id);
    const [key] = (await source.call('CLUSTER', 'GETKEYSINSLOT', 4, 1)) as Buffer[];
    await source.call('MIGRATE', target.host, target.port, key, 0, 30_000, 'AUTH', password);

    const { json } = await rctExits(0, ['apply', path, '--yes', '--json'], { env });
    expect(json.movedSlots).to.equal(6);
    await cluster.expectHealthy();
    await expectKeys(cluster, keys);
    expect((await rctExits(0, ['apply', path], { env })).stdout).to.contain('done already');
  });

  it('exits 3 when the cluster has changed, or is another', async () => {
    const { path, text } = await saveReshard('10-19');
    await cluster.change(reshard({ to: cluster.primaries[1].id, range: SlotSet.parse('30') }));
    const { stderr } = await rctExits(3, ['apply', path, '--yes'], { env });
    expect(stderr).to.match(/has changed since .* slots 30/);
    let otherIds = text;
    for (const { id } of cluster.nodes) {
      otherIds = otherIds.replaceAll(id.slice(0, 8), [...id.slice(0, 8)].reverse().join(''));
    }
    await expectError('other-cluster', run(otherIds));
    expect(await cluster.ownerOf(10)).to.equal(cluster.primaries[0]);
  });

  it('runs the repairs of a saved fix, and no others', async () => {
    const [source, target] = cluster.primaries;
    const open = (slot: number) => source.call('CLUSTER', 'SETSLOT', slot, 'IMPORTING', target.id);
    await open(9000);
    const { text } = await save('fix', cluster.address);
    await open(9001);
    await expectError('stale-plan', run(text));
    await source.call('CLUSTER', 'SETSLOT', 9001, 'STABLE');
    expect((await run(text)).status).to.equal('done');
    await cluster.expectHealthy();
    expect((await run(text)).plan.notes).to.include('This plan is done already.');
  });

  it('needs --accept-data-loss for a failover that was edited to be forced', async () => {
    const [replica] = cluster.replicas;
    const { path, text } = await save('failover', replica.address);
    writeFileSync(path, text.replace('coordinated', 'force'));
    const { json } = await rctExits(3, ['apply', path, '--yes', '--json'], { env });
    expect(json.error.code).to.equal('data-loss');
    const forced = ['failover', replica.address, '--force', '--verify', '--save-plan', 'forced'];
    const { stderr } = await rctExits(0, forced, { env });
    expect(stderr).to.include('rct apply forced --accept-data-loss --verify');
    const { stdout } = await rctExits(0, ['apply', path, '--yes', '--accept-data-loss'], { env });
    expect(stdout.split('\n').at(-1)).to.match(/^Data loss: /);
    expect(await cluster.ownerOf(100)).to.equal(replica);
    expect((await run(text)).status).to.equal('unchanged');
  });

  it('follows a node through its reset, and never overwrites the cluster file', async () => {
    const file = join(tempDir(), 'cluster.json');
    const sizes = (await cluster.observe()).nodes.filter(({ slots }) => !slots.isEmpty);
    const nodes = cluster.nodes.map(({ address, id }) => ({
      address,
      weight: sizes.find((node) => node.id === id)?.slots.size ?? 10,
    }));
    writeFileSync(file, JSON.stringify({ version: 1, replicas: 0, nodes }));
    await rctExits(2, ['plan', file, '--save-plan', file], { env });
    const { text } = await save('plan', file);
    const stop = new AbortController();
    const cut = cluster.change(applySaved(parsePlanFile(text, 'plan')), {
      signal: stop.signal,
      onEvent: (event) => event.type === 'task' && event.title.startsWith('Join') && stop.abort(),
    });
    await expectError('interrupted', cut);
    const { plan, shards } = await run(text);
    expect(plan.steps.map(({ kind }) => kind)).not.to.include('reset');
    expect(shards.filter(({ slotCount }) => slotCount > 0)).to.have.length(4);
    expect((await run(text)).status).to.equal('unchanged');
    for (const node of cluster.nodes) node.id = await node.text('CLUSTER', 'MYID');
    await expectKeys(cluster, keys);
  });
});
