import { expect } from 'chai';
import { Directory } from '../../src/routing/directory.js';
import { onCleanup } from '../support/cleanup.js';
import { startCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { ownAddresses, partition } from '../support/network.js';
import { promote } from '../support/promote.js';
import { needsPartitions } from './scene.js';

describe('the slot map of the proxy and the routing client', () => {
  before(needsPartitions);

  it('is not taken back by a node that has missed a failover', async () => {
    const { hosts, config } = await ownAddresses(6);
    const cluster = await startCluster({ replicas: 1, hostOf: (index) => hosts[index], config });
    const [heir, unaware] = cluster.replicas;
    const directory = new Directory([heir.server.address], heir.options, {});
    onCleanup(() => directory.close());
    async function ownerAfterAsking(id: string) {
      await directory.refresh(directory.member(directory.map.byId.get(id)!));
      return directory.map.ownerOf(0)?.id;
    }
    await directory.refresh();
    const others = cluster.nodes.filter((node) => node !== unaware);
    await partition([unaware], others);
    await promote(heir);

    // A node that is slow to answer is passed over, so one look may not be enough.
    await eventually(async () => {
      expect(await ownerAfterAsking(heir.id)).to.equal(heir.id);
      return expect(await ownerAfterAsking(unaware.id)).to.equal(heir.id);
    }, 5000);
    const { lines } = await unaware.view();
    expect(lines.find(({ id }) => id === heir.id)!.role).to.equal('replica');
  });
});
