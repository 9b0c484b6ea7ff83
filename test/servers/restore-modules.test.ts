import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { restoreFrom } from '../../src/transfer/restore.js';
import { startClusterFor } from '../support/acl.js';
import { tempDir } from '../support/cleanup.js';
import { rctExits } from '../support/cli.js';
import { startCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { boxModule, withBoxModule } from '../support/module.js';
import { recordWarnings } from '../support/moves.js';
import { startNode } from '../support/node.js';
import { needsProgram } from '../support/programs.js';
import { withRediSearch, withSearchModule } from '../support/search.js';
import { backUp, transferInto } from '../support/transfer.js';

describe('backup and restore with modules', () => {
  it('name a search index until every primary has it, or say that it is unchecked', async function () {
    needsProgram(this, 'cc');
    const { cluster, flags } = await startClusterFor('backup', {
      shards: 2,
      config: withSearchModule(),
    });
    const [first, second] = cluster.primaries;
    await first.call('FT.CREATE', 'books');
    const [folder, narrow] = [tempDir(), tempDir()];
    const { warnings, onEvent } = recordWarnings();
    await backUp(cluster, { folder }, { onEvent });
    expect(warnings.join()).to.include('search index "books"');
    const warned = async (from: string) =>
      (await transferInto(cluster, restoreFrom({ folder: from }))).plan.warnings.join();
    expect(await warned(folder)).to.include('Not restored: the search index "books"');
    await second.call('FT.CREATE', 'books');
    expect(await warned(folder)).to.equal('');

    const { stderr } = await rctExits(0, ['backup', cluster.address, narrow, ...flags]);
    expect(stderr).to.include('could not check for search indexes');
    expect(await warned(narrow)).to.include('could not all be listed');
  });

  it('restore an index of RediSearch 1 that has a hash tag, and name one that has none', async function () {
    const { flavor, version } = await (await startNode()).info();
    if (flavor !== 'redis' || parseInt(version) > 7) return this.skip();
    const config = withRediSearch(this);
    const [origin, cluster] = await Promise.all(
      [1, 2].map((shards) => startCluster({ shards, config })),
    );
    for (const name of ['{b}', 'books']) {
      await origin.primaries[0].call('FT.CREATE', name, 'SCHEMA', 'title', 'TEXT');
      await origin.primaries[0].call('FT.ADD', name, `${name}1`, 1, 'FIELDS', 'title', 'hello');
    }
    const folder = tempDir();
    await backUp(origin, { folder });
    // A manifest need not list the indexes: the server that reads the files finds them too.
    const path = join(folder, 'manifest.json');
    const unlisted = (name: string, value: unknown) =>
      /^(search|modules)/.test(name) ? undefined : value;
    writeFileSync(path, JSON.stringify(JSON.parse(readFileSync(path, 'utf8')), unlisted));
    const { plan } = await transferInto(
      cluster,
      restoreFrom({ folder, modules: config.loadmodule }),
    );
    expect(plan.warnings.join()).to.include('the search index "books".');
    expect(`${await cluster.primaries[0].call('FT.SEARCH', '{b}', 'hello')}`).to.include('{b}1');
  });

  it('refuse a reader that lacks the module, and take it from --module', async function () {
    needsProgram(this, 'cc');
    const cluster = await startCluster({ shards: 1, config: withBoxModule() });
    const [node] = cluster.primaries;
    await node.call('BOX.SET', 'key', 7);
    const folder = tempDir();
    await backUp(cluster, { folder });
    await node.call('FLUSHALL');
    const refusal = (modules?: string[]) =>
      expectError('cannot-load', transferInto(cluster, restoreFrom({ folder, modules })));
    const { message, remedies } = await refusal();
    expect(message).to.match(/module type .* lacks that module.*"box"/);
    expect(remedies.join()).to.include('--module');
    expect((await refusal([join(folder, 'none.so')])).message).to.include('cannot load a module');

    const path = join(tempDir(), 'a "böx" #1.so');
    copyFileSync(boxModule(), path);
    const restoring = ['restore', cluster.address, folder, '--module', path, '--yes'];
    await rctExits(0, restoring);
    expect(await node.number('BOX.GET', 'key')).to.equal(7);
    const { stdout, stderr } = await rctExits(0, restoring);
    expect(stdout + stderr).to.include('No key needs copying');
  });
});
