import { expect } from 'chai';
import { rctExits, startRct } from '../support/cli.js';
import { startCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill } from '../support/keys.js';
import { startNode, type TestNode } from '../support/node.js';

async function readsDataOf(reader: TestNode, writer: TestNode) {
  await writer.call('SET', 'sample', 'value');
  const payload = (await writer.call('DUMP', 'sample')) as Buffer;
  const [reply] = await reader.connection.pipeline([['RESTORE', 'copy', 0, payload, 'REPLACE']]);
  return !(reply instanceof Error);
}

/** The server under test and the other one, if data goes from one to the other and not back. */
async function oneWayPair() {
  const other = process.env.RCT_OTHER_SERVER;
  if (!other) return undefined;
  const a = await startNode({ standalone: true });
  const b = await startNode({ standalone: true, program: other });
  const [aReads, bReads] = [await readsDataOf(a, b), await readsDataOf(b, a)];
  if (aReads === bReads) return undefined;
  const [older, newer] = (aReads ? [b, a] : [a, b]).map(({ server }) => server.spec.program);
  return { older, newer };
}

describe('a failover to a newer server', () => {
  let pair: { older: string; newer: string };

  before(async function () {
    pair = (await oneWayPair()) ?? this.skip();
  });

  /** One shard of older servers, but for its first replica, whose followers will need a snapshot. */
  async function startHalfUpgraded() {
    // Redis 6 dials from its own address, and protected mode takes only this one for loopback.
    const hosts = ['127.0.0.1'];
    const cluster = await startCluster({ shards: 1, replicas: 2, hosts, program: pair.older });
    const [heir] = cluster.replicas;
    await heir.restart({ program: pair.newer });
    await cluster.becomesHealthy();
    const keys = await fill(cluster, 200);
    // A replica that is refused PSYNC falls back on SYNC, which is never partial.
    await heir.call('ACL', 'SETUSER', 'default', '-psync');
    return { cluster, keys };
  }

  it('does not wait for the older members, which cannot load its snapshot', async () => {
    const { cluster, keys } = await startHalfUpgraded();
    const [[demoted], [heir, sibling]] = [cluster.primaries, cluster.replicas];
    const { json } = await rctExits(0, ['failover', heir.address, '--yes', '--json']);

    expect(json.shards[0].primary.id).to.equal(heir.id);
    expect(json.shards[0].replicas.map(({ id, inSync }: any) => [id, inSync])).to.have.deep.members(
      [
        [demoted.id, false],
        [sibling.id, false],
      ],
    );
    for (const node of [demoted, sibling]) {
      await eventually(() => /Can't handle RDB format|Wrong signature/.test(node.log()));
    }
    await expectKeys(cluster, keys);
  });

  it('still waits for a member that could load it', async () => {
    const { cluster } = await startHalfUpgraded();
    const [heir, sibling] = cluster.replicas;
    await sibling.restart({ program: pair.newer });
    await cluster.becomesHealthy();
    // Its link to the old primary stays, and it gets no new one.
    await sibling.call('CONFIG', 'SET', 'masterauth', 'wrong');
    const run = startRct(['failover', heir.address, '--yes']);
    let ended = false;
    void run.done.then(() => (ended = true));
    const waiting = `${sibling.address} has not finished syncing`;
    await eventually(() => ended || run.stderr().includes(waiting));
    expect(run.stderr()).to.include(waiting);

    await sibling.call('CONFIG', 'SET', 'masterauth', '');
    const { code, output } = await run.done;
    expect(code, output).to.equal(0);
    expect((await sibling.info()).linkUp).to.equal(true);
  });
});
