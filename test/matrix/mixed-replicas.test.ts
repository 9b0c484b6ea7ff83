import { expect } from 'chai';
import { addNode } from '../../src/operations/add-node.js';
import { checkCluster } from '../../src/cluster/check.js';
import { sessionOf } from '../../src/cluster/session.js';
import { RctError } from '../../src/errors/rct-error.js';
import { startCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { fill } from '../support/keys.js';
import { startNode } from '../support/node.js';

describe('a replica of another version', () => {
  for (const isOtherPrimary of [false, true]) {
    it(`is refused exactly if it cannot sync from ${isOtherPrimary ? 'the other' : 'this'} server`, async function () {
      const other = process.env.RCT_OTHER_SERVER;
      if (!other) return this.skip();
      const cluster = await startCluster({
        shards: 1,
        program: isOtherPrimary ? other : undefined,
      });
      const node = await startNode({ program: isOtherPrimary ? undefined : other });
      const [primary] = cluster.primaries;
      await fill(cluster, 10);
      const adding = addNode({ address: node.server.address, as: 'replica' });
      const refusal = await cluster.change(adding).catch((error: unknown) => error);
      if (!(refusal instanceof Error)) return expect((await node.info()).keys).to.equal(10);
      expect(refusal).to.be.instanceOf(RctError).and.include({ code: 'incompatible-versions' });

      await node.call('CLUSTER', 'MEET', primary.host, primary.port);
      await eventually(() => node.call('CLUSTER', 'REPLICATE', primary.id));
      await eventually(() => /Can't handle RDB|Wrong signature|with success/.test(node.log()));
      expect(node.log()).not.to.include('Finished with success');
      const versions = [(await node.info()).version, (await primary.info()).version];
      await eventually(async () => {
        const { findings } = await checkCluster(sessionOf(cluster.open()));
        const found = findings.find(({ code }) => code === 'replication-broken');
        return versions.every((version) => found?.message.includes(version));
      });
    });
  }
});
