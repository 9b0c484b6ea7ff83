import { expect } from 'chai';
import { delNode } from '../../src/operations/del-node.js';
import { failover } from '../../src/operations/failover.js';
import { fix } from '../../src/operations/fix.js';
import { readsDumpsOf } from '../../src/topology/server-traits.js';
import { startClusterFor } from '../support/acl.js';
import { rctExits } from '../support/cli.js';
import { startCluster } from '../support/cluster.js';
import { halfMove } from '../support/damage.js';
import { expectError } from '../support/errors.js';
import { expectKeys, fill, tagOf } from '../support/keys.js';
import { startNode } from '../support/node.js';
import { demandReplicas } from '../support/sickness.js';

describe('a move that is stuck halfway', () => {
  it('does not stop a failover from a target that can neither take nor return keys', async () => {
    const { cluster, access } = await startClusterFor(['fix', 'failover'], {
      shards: 2,
      replicas: 1,
    });
    const [[source, target], [, heir]] = [cluster.primaries, cluster.replicas];
    const keys = await fill(cluster, 20, { slots: [0] });
    await halfMove(source, target, 0);
    await demandReplicas(target);
    await expectError('writes-refused', cluster.change(fix(), { access }));
    await cluster.change(failover({ node: heir.id, mode: 'coordinated' }), { access });
    await cluster.change(fix(), { access });
    await cluster.becomesHealthy();
    await expectKeys(cluster, keys);
  });

  it('is offered to be called off when its sick target is to be drained', async () => {
    const cluster = await startCluster({ shards: 2 });
    const [source, target] = cluster.primaries;
    await halfMove(source, target, 0);
    await demandReplicas(target);
    const draining = cluster.change(delNode({ node: target.id, drain: true }));
    const { remedies } = await expectError('writes-refused', draining);
    expect(JSON.stringify(remedies)).to.include('--call-off');
  });

  it('is not called off if the source cannot read the keys of the target', async function () {
    const other = process.env.RCT_OTHER_SERVER;
    if (!other) return this.skip();
    const [cluster, node] = await Promise.all([
      startCluster({ shards: 1 }),
      startNode({ program: other }),
    ]);
    const [[member], newcomer] = [cluster.primaries, await node.info()];
    const own = await member.info();
    if (readsDumpsOf(newcomer, own) || !readsDumpsOf(own, newcomer)) return this.skip();
    cluster.spares.push(node);
    await rctExits(0, ['add-node', node.address, member.address, '--yes']);
    await rctExits(0, ['reshard', member.address, '--to', node.id, '--range', '0', '--yes']);
    await node.call('SET', tagOf(0), 'value');
    await halfMove(node, member, 0);
    await expectError('incompatible-versions', cluster.change(fix({ callOff: true })));
  });

  it('stays open while a frozen replica keeps a Valkey target from changing marks', async function () {
    const cluster = await startCluster({ shards: 2, replicas: 1 });
    const [[source, target], [, replica]] = [cluster.primaries, cluster.replicas];
    if ((await target.info()).flavor !== 'valkey') this.skip();
    await fill(cluster, 20, { slots: [0] });
    await halfMove(source, target, 0);
    replica.freeze();
    const sent: string[] = [];
    const stop = new AbortController();
    const log = (line: string) => {
      sent.push(line);
      if (line.includes('IMPORTING')) stop.abort();
    };
    const access = { log, connectTimeoutMs: 1500 };
    await cluster.change(fix({ callOff: true }), { access, signal: stop.signal }).catch(() => {});
    expect(stop.signal.aborted).to.equal(true);
    expect(sent.filter((line) => line.includes('SETSLOT 0 STABLE'))).to.eql([]);
  });
});
