import { expect } from 'chai';
import { checkCluster } from '../../src/cluster/check.js';
import { sessionOf } from '../../src/cluster/session.js';
import { startCluster } from '../support/cluster.js';

describe('a cluster with renamed commands', () => {
  it('shows a replica that lacks a command, whether or not it runs scripts', async () => {
    const cluster = await startCluster({ shards: 3, replicas: 1 });
    const unfit = cluster.replicas.slice(0, 2);
    await unfit[0].restart({ config: { 'rename-command': 'HSET other-name' } });
    await unfit[1].restart({ config: { 'rename-command': 'XSETID other-name' } });
    await unfit[1].call('ACL', 'SETUSER', 'default', '-@scripting');
    await cluster.becomesHealthy();

    const { findings } = await checkCluster(sessionOf(cluster.open()));
    const messages = findings.filter(({ code }) => code === 'unfit-replica').map((f) => f.message);
    expect(messages).to.have.length(2);
    expect(messages.find((text) => text.includes('HSET'))).to.include(unfit[0].address);
    expect(messages.find((text) => text.includes('XSETID'))).to.include(unfit[1].address);
  });
});
