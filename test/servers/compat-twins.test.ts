import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { onCleanup } from '../support/cleanup.js';
import { rct, type RunOptions } from '../support/cli.js';
import { startNodes, TestCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { expectKeys, fill, type Entries } from '../support/keys.js';
import { startNode, type TestNode } from '../support/node.js';
import { redisCli } from '../support/redis-cli.js';

const password = 'twin-secret';

describe('rct --cluster and redis-cli, on twin clusters', () => {
  let twins: TestCluster[];
  let entries: Entries;
  before(async () => {
    const config = { requirepass: `"${password}"`, masterauth: `"${password}"` };
    const all = await Promise.all(
      [1, 2].map(() => startNodes(7, { config, access: { password } })),
    );
    twins = all.map(
      (nodes) => new TestCluster(nodes.slice(0, 3), nodes.slice(3, 6), nodes.slice(6)),
    );
  });

  const nodesOf = (twin: TestCluster) => [...twin.nodes, ...twin.spares];

  /** Each node's role and slots, with nodes named by their places in the twin. */
  async function layoutOf(twin: TestCluster) {
    const nodes = nodesOf(twin).filter(({ id }) => id !== '');
    return Promise.all(
      nodes.map(async (node) => {
        const { myself, lines } = await node.view();
        const primary = nodes.findIndex(({ id }) => id === myself.primaryId);
        return `knows ${lines.length}, follows ${primary}, owns ${myself.slots}`;
      }),
    );
  }

  /** Runs one command line with each tool. `@1` is node 1's address, `#1` its ID and `/1` its folder. */
  async function both(
    code: number,
    line: string,
    { input = '', env }: RunOptions & { input?: string } = {},
  ) {
    const run = (tool: typeof rct | typeof redisCli, nodes: TestNode[]) => {
      const fillIn = (text: string) =>
        text.replace(/([@#/])(\d)/g, (_, sign, n) =>
          sign === '@' ? nodes[n].address : sign === '#' ? nodes[n].id : nodes[n].dir,
        );
      return tool(fillIn(line).split(' '), {
        input: fillIn(input),
        env: { REDISCLI_AUTH: password, ...env },
      });
    };
    const [theirs, ours] = await Promise.all([
      run(redisCli, nodesOf(twins[0])),
      run(rct, nodesOf(twins[1])),
    ]);
    expect([theirs.code, ours.code], `${line}\n${theirs.output}\n${ours.output}`).to.deep.equal([
      code,
      code,
    ]);
    if (code === 0) expect(ours.stderr).to.equal('');
    expect(ours.output).not.to.include(password);
    // Only redis-cli is given time to settle.
    const layout = await layoutOf(twins[1]);
    await eventually(async () => {
      expect(await layoutOf(twins[0])).to.deep.equal(layout);
      return layout[0].startsWith('knows 1,') || twins[0].expectHealthy();
    });
    return ours.stdout;
  }

  it('create', async () => {
    const line = '--cluster create @0 @1 @2 @3 @4 @5 --cluster-replicas 1';
    await both(0, line, { input: 'y\n' });
    expect(await both(0, line, { input: 'yes' })).to.include('[OK] All 16384 slots covered.');
    expect(await both(1, `${line} --cluster-yes`)).to.include('is not empty');
    [entries] = await Promise.all(twins.map((twin) => fill(twin, 2000)));
  });

  it('reshard', async () => {
    const line = '--cluster reshard @1 --cluster-from all --cluster-to #0 --cluster-slots 31';
    await both(1, line);
    await both(1, '--cluster reshard @0', { input: '5\nnobody\n#0\nall\nyes\n' });
    await both(0, line, { env: { REDISCLI_CLUSTER_YES: '1' } });
    await both(0, '--cluster-pipeline 1 --cluster reshard @0', {
      input: '0\n20\n#2\n#0\n#1\ndone\nyes\n',
    });
  });

  it('rebalance', async () => {
    expect(await both(0, '--cluster rebalance @0')).to.include('No rebalancing needed!');
    await both(0, '--cluster rebalance @0 --cluster-weight #1=1.004 --cluster-threshold 0.1');
  });

  it('add-node and del-node', async () => {
    await both(0, '--cluster add-node @6 @0');
    await both(1, '--cluster add-node @6 @0');
    expect(await both(0, '--cluster rebalance @0')).to.include('No rebalancing needed!');
    await both(1, '--cluster del-node @0 #1');
    await both(0, '--cluster del-node @0 #3');
    await both(1, '--cluster del-node @0 #3');
  });

  it('fix', async () => {
    for (const {
      primaries: [, source, target],
    } of twins) {
      await target.call('CLUSTER', 'SETSLOT', 8000, 'IMPORTING', source.id);
      await source.call('CLUSTER', 'SETSLOT', 8000, 'MIGRATING', target.id);
    }
    await both(0, '--cluster fix @0');
  });

  it('import and backup', async () => {
    const sources = await Promise.all(
      twins.map(() =>
        startNode({
          standalone: true,
          config: { requirepass: 'own' },
          access: { password: 'own' },
        }),
      ),
    );
    twins.forEach((twin, index) => twin.spares.push(sources[index]));
    onCleanup(() => twins.forEach((twin) => twin.spares.pop()));
    const keysLeft = () => Promise.all(sources.map((source) => source.number('DBSIZE')));
    const line = '--cluster import @0 --cluster-from @7 --cluster-from-pass own';
    for (const source of sources) await source.call('SET', 'imported', 'first');
    await both(0, `${line} --cluster-copy`);
    for (const source of sources) await source.call('SET', 'imported', 'second');
    await both(1, line);
    expect(await keysLeft()).to.deep.equal([1, 1]);
    await both(0, `${line} --cluster-replace`);
    expect(await keysLeft()).to.deep.equal([0, 0]);
    entries.set('imported', 'second');

    // A script may list the files that redis-cli writes, and read its nodes.json.
    const dirs = twins.map((twin) => twin.spares[1].dir);
    expect(await both(0, '--cluster backup @0 /7')).to.include('[OK] Backup created into: ');
    const [theirs, ours] = dirs.map((dir) => ({
      dumps: readdirSync(dir).filter((name) => /-node-.*\.rdb$/.test(name)).length,
      slots: JSON.parse(readFileSync(join(dir, 'nodes.json'), 'utf8'))
        .map(({ slots }: any) => `${slots}`)
        .sort(),
    }));
    expect(ours).to.deep.equal(theirs);
  });

  it('keeps every key', async () => {
    for (const twin of twins) await expectKeys(twin, entries);
  });
});
