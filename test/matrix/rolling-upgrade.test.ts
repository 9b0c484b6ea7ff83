import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { tempDir } from '../support/cleanup.js';
import { startCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill } from '../support/keys.js';
import { startNode } from '../support/node.js';
import { followRunbook } from '../support/runbook.js';
import { startWriter } from '../support/writer.js';

/** The server under test and the other one, older first. Valkey follows Redis up to 7.2 only. */
async function upgradePair() {
  const other = process.env.RCT_OTHER_SERVER;
  if (!other) return undefined;
  const servers = await Promise.all(
    [undefined, other].map(async (program) => {
      const node = await startNode({ program });
      const { flavor, version } = await node.info();
      await node.kill();
      const [major, minor] = version.split('.').map(Number);
      return { program: node.server.spec.program, flavor, version, rank: major * 100 + minor };
    }),
  );
  const isValkey = ({ flavor }: (typeof servers)[number]) => Number(/valkey/i.test(flavor));
  const [from, to] = servers.sort((a, b) => isValkey(a) - isValkey(b) || a.rank - b.rank);
  const isValid = from.flavor === to.flavor ? from.rank < to.rank : from.rank <= 702;
  return isValid ? { from, to } : undefined;
}

describe('the rolling-upgrade runbook', () => {
  it('upgrades every node under writes, and loses none', async function () {
    this.timeout(300_000);
    const pair = await upgradePair();
    if (!pair) return this.skip();
    const cluster = await startCluster({ replicas: 1, program: pair.from.program });
    const hosts = [...new Set(cluster.nodes.map(({ host }) => host))];
    if (hosts.length < 3) return this.skip();
    const keys = await fill(cluster, 2000);
    const writer = await startWriter(cluster);

    // The operator's own program: it asks this test to restart a host, and waits until it has.
    const dir = tempDir();
    const [program, request] = [join(dir, 'upgrade'), join(dir, 'request')];
    const script = `#!/bin/sh\necho "$1" > "$REQUEST.new"\nmv "$REQUEST.new" "$REQUEST"\nwhile [ -e "$REQUEST" ]; do sleep 0.1; done\n`;
    writeFileSync(program, script, { mode: 0o755 });
    async function upgradeHosts() {
      for (let left = hosts.length; left > 0; left--) {
        await eventually(() => existsSync(request));
        const host = readFileSync(request, 'utf8').trim();
        const there = cluster.nodes.filter((node) => node.host === host);
        for (const node of there) expect((await node.myself()).role).to.equal('replica');
        await Promise.all(there.map((node) => node.restart({ program: pair!.to.program })));
        rmSync(request);
      }
    }
    const variables = {
      CLUSTER: cluster.primaries.map(({ address }) => address).join(','),
      HOSTS: hosts.join(' '),
      UPGRADE: program,
      REQUEST: request,
    };
    await Promise.all([followRunbook('runbooks.md', 'Rolling upgrade', variables), upgradeHosts()]);

    const { shards, nodes } = await cluster.expectHealthy();
    expect(new Set(nodes.map(({ report }) => report!.info.version))).to.eql(
      new Set([pair.to.version]),
    );
    expect(shards.map(({ primary }) => primary.address.host)).to.have.members(hosts);
    const { acknowledged } = await writer.stop();
    expect(acknowledged.size).to.be.above(100);
    await expectKeys(cluster, new Map([...keys, ...acknowledged]));
  });
});
