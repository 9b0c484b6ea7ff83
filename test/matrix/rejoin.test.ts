import { expect } from 'chai';
import { addNode } from '../../src/operations/add-node.js';
import { delNode } from '../../src/operations/del-node.js';
import type { OperationEvent } from '../../src/cluster/session.js';
import { startCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';

describe('a node that comes back under a banned ID', () => {
  it('joins where the ban allows it, and is waited for where the servers share their bans', async () => {
    const cluster = await startCluster({ slots: ['0-5000', '5001-10000', '10001-16383', ''] });
    const node = cluster.primaries.pop()!;
    await Promise.allSettled(cluster.nodes.map((each) => each.call('CLUSTER', 'FORGET', node.id)));
    await node.call('CLUSTER', 'RESET', 'SOFT');
    const add = addNode({ address: node.server.address, as: 'primary' });

    const { flavor, version } = await node.info();
    if (flavor === 'valkey' || parseFloat(version) >= 7.2) {
      const stop = new AbortController();
      const onEvent = (event: OperationEvent) =>
        event.type === 'waiting' && event.reason.includes('still ignore its ID') && stop.abort();
      await expectError('interrupted', cluster.change(add, { signal: stop.signal, onEvent }));
      await cluster.change(delNode({ node: node.address }));
    }
    await cluster.change(add);
    expect((await cluster.expectHealthy()).nodes).to.have.length(4);
  });
});
