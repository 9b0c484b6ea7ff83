import { expect } from 'chai';
import { evacuate } from '../../src/operations/evacuate.js';
import { spread } from '../../src/operations/spread.js';
import { startClusterFor } from '../support/acl.js';
import { rctExits } from '../support/cli.js';
import { expectError } from '../support/errors.js';
import { expectKeys, fill } from '../support/keys.js';
import { startWriter } from '../support/writer.js';

describe('rct evacuate and rct spread', () => {
  it('empties a zone of primaries under writes, and says whether it is safe', async () => {
    const { cluster, flags } = await startClusterFor('evacuate', { replicas: 1 });
    const zones = [0, 1].flatMap((i) => ['--zone', `${cluster.primaries[i].address}=east`]);
    const args = ['evacuate', cluster.address, 'east', ...zones, ...flags];
    const writer = await startWriter(cluster);
    expect((await rctExits(0, [...args, '--dry-run', '--json'])).json.safe).to.equal(false);
    const { stdout } = await rctExits(0, [...args, '--yes']);
    expect(stdout).to.contain('It is safe to switch off east.');
    const { shards } = await cluster.expectHealthy();
    const expected = [cluster.replicas[0], cluster.replicas[1], cluster.primaries[2]];
    expect(shards.map(({ primary }) => primary.id)).to.eql(expected.map(({ id }) => id));
    await expectKeys(cluster, (await writer.stop()).acknowledged);

    await cluster.replicas[2].kill();
    await cluster.primaries[2].kill();
    const { json } = await rctExits(1, [...args, '--yes', '--json']);
    expect([json.error.code, json.safe]).to.eql(['not-safe', false]);
    expect(json.error.commands[0]).to.include.members(['check', ...zones]);
  });

  it('mends anti-affinity and evens out the primaries, and then has nothing to do', async () => {
    const { cluster, access: login } = await startClusterFor('spread', { replicas: 1 });
    const keys = await fill(cluster, 500);
    // The primaries are in zones a, a and b; their replicas in a, c and c.
    const zones = cluster.nodes.map(({ host, port }, i) => ({ host, port, zone: 'aabacc'[i] }));
    const access = { ...login, zones };
    await expectError('no-replica', cluster.change(evacuate('a'), { access }));
    const { shards, failovers, plan } = await cluster.change(spread(), { access });
    expect(shards.map(({ primary }) => primary.zone)).to.have.members(['a', 'b', 'c']);
    for (const { primary, replicas } of shards) expect(replicas[0].zone).not.to.equal(primary.zone);
    expect([plan.steps.length, failovers.length]).to.eql([2, 1]);
    await cluster.expectHealthy();
    await expectKeys(cluster, keys);
    expect((await cluster.change(spread(), { access })).status).to.equal('unchanged');
  });
});
