import { expect } from 'chai';
import { failover } from '../../src/operations/failover.js';
import { startCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { tagOf } from '../support/keys.js';
import { intercept, recordWarnings } from '../support/moves.js';
import { ownAddresses, partition } from '../support/network.js';
import type { TestNode } from '../support/node.js';
import { elected, needsPartitions } from './scene.js';

const REQUEST = /\*2\r\n\$7\r\nCLUSTER\r\n\$8\r\nFAILOVER\r\n/;

/** Starts a failover whose winner nobody hears. */
async function winUnheard(test: Mocha.Context, prepare?: (old: TestNode) => Promise<unknown>) {
  const { hosts, config } = await ownAddresses(6);
  const cluster = await startCluster({
    replicas: 1,
    hostOf: (index) => hosts[index],
    config: (address) => ({ ...config(address), 'cluster-node-timeout': 6000 }),
  });
  const [[old, ...voters], [heir, ...bystanders]] = [cluster.primaries, cluster.replicas];
  // Redis 6 counts no subcommands, and 6.0 cannot pause writes alone.
  if ((await old.info()).version.startsWith('6.')) test.skip();
  // A long cut gets the heir flagged as failed, and its new replica would then replace it.
  await old.call('CONFIG', 'SET', 'cluster-replica-no-failover', 'yes');
  await prepare?.(old);

  // The votes that make the majority come only after the heir can no longer be heard.
  const { access } = await intercept(heir, REQUEST, () => voters.forEach((one) => one.freeze()));
  const { warnings, onEvent } = recordWarnings();
  const stop = new AbortController();
  const change = failover({ node: heir.id, to: heir.id, mode: 'coordinated' });
  const running = cluster.change(change, { access, onEvent, signal: stop.signal });
  running.catch(() => undefined);
  await eventually(() => old.log().includes('Failover auth granted'));
  const { heal } = await partition([heir], [old, ...voters, ...bystanders], 'packets');
  for (const voter of voters) voter.thaw();
  await elected(heir);

  return {
    ...{ cluster, change, running, stop, bystanders, heal },
    warnsThat: (words: string) =>
      eventually(() =>
        expect(warnings.join()).to.include(`${old.address} has not heard that`).and.include(words),
      ),

    async expectWriteHeld(until: () => Promise<unknown>) {
      const writing = old.connect().pipeline([['SET', tagOf(0), 'doomed']]);
      await eventually(() => old.log().includes('Manual failover timed out'));
      await until();
      expect((await old.myself()).role).to.equal('primary');
      await heal();
      expect(`${await writing}`).to.match(/MOVED|CLUSTERDOWN|UNBLOCKED/);
    },
    /** Ten renewals outlast the pause that the server keeps by itself. */
    async pausesAgain(times: number) {
      const calls = async () =>
        Number(/client\|pause:calls=(\d+)/.exec(await old.text('INFO', 'commandstats'))?.[1]);
      const before = await eventually(async () => (await calls()) || false);
      await eventually(async () => (await calls()) >= before + times, 20_000);
    },
  };
}

describe('a primary that has not heard of its heir in a planned failover', () => {
  before(needsPartitions);

  it('takes no write, even while a frozen node holds up each look', async function () {
    const { bystanders, running, warnsThat, expectWriteHeld, pausesAgain } = await winUnheard(this);
    await warnsThat('rct holds its writes');
    bystanders[0].freeze();
    await expectWriteHeld(() => pausesAgain(10));
    bystanders[0].thaw();
    await running;
  });

  it('takes none during a second run', async function () {
    const { cluster, change, running, stop, expectWriteHeld, pausesAgain } = await winUnheard(this);
    stop.abort();
    await running.catch(() => undefined);
    const again = cluster.change(change);
    again.catch(() => undefined);
    await pausesAgain(1);
    await expectWriteHeld(() => pausesAgain(10));
    await again;
  });

  it('is warned of if it refuses the pause', async function () {
    const { running, heal, warnsThat } = await winUnheard(this, (old) =>
      old.call('ACL', 'SETUSER', 'default', '-client|pause'),
    );
    await warnsThat('refuses CLIENT PAUSE');
    await heal();
    await running;
  });
});
