import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { withWordedFindings } from '../../src/cli/spelling.js';
import { parseClusterFile } from '../../src/formats/cluster-file.js';
import { addNode, type AddNodeRequest } from '../../src/operations/add-node.js';
import { apply } from '../../src/operations/apply.js';
import { checkCluster } from '../../src/cluster/check.js';
import { create } from '../../src/operations/create.js';
import { rebalance } from '../../src/operations/rebalance.js';
import { sessionOf, type OperationEvent } from '../../src/cluster/session.js';
import { keySlot } from '../../src/topology/key-slot.js';
import { startClusterFor } from '../support/acl.js';
import { tempDir } from '../support/cleanup.js';
import { rctExits } from '../support/cli.js';
import { startCluster, startNodes, TestCluster } from '../support/cluster.js';
import { withBoxModule } from '../support/module.js';
import { startNode, type TestNode } from '../support/node.js';
import { needsProgram } from '../support/programs.js';
import { withRediSearch, withSearchModule } from '../support/search.js';

const HASH = /[\da-f]{64}/;
const LIBRARY = "#!lua name=lib\nredis.register_function('one', function() return 1 end)";
const DRY = { dryRun: true };

const adding = (node: TestNode, as: AddNodeRequest['as'] = 'primary') =>
  addNode({ address: node.server.address, as });
const setUser = (nodes: TestNode[], name: string, ...rules: string[]) =>
  Promise.all(
    nodes.map((node) => node.call('ACL', 'SETUSER', name, 'on', '~*', '+@read', ...rules)),
  );
const usersOf = async (node: TestNode) => `${await node.call('ACL', 'USERS')}`.split(',').sort();
const logsIn = async (node: TestNode, name: string, password: string) =>
  expect(await node.connect().call('AUTH', name, password).then(String)).to.equal('OK');

async function found(cluster: TestCluster, wanted: string) {
  const { findings } = withWordedFindings(await checkCluster(sessionOf(cluster.open())));
  return findings.filter(({ code }) => code === wanted);
}

function withAclFile() {
  const aclfile = join(tempDir(), 'users.acl');
  writeFileSync(aclfile, '');
  return { config: { aclfile } };
}

describe('ACL users of a new node', () => {
  describe('in a cluster of two shards that have replicas', () => {
    let cluster: TestCluster;
    let spares: TestNode[];
    before(async () => {
      cluster = await startCluster({ shards: 2, replicas: 1 });
      spares = await Promise.all([withAclFile(), {}, {}].map((options) => startNode(options)));
      await setUser(cluster.nodes, 'app', '>secret');
      await setUser(cluster.nodes, 'own', '>theirs');
    });

    it('names what it will not copy, and that the new slots will have no replica', async () => {
      const [first] = cluster.nodes;
      const newcomer = await startNode();
      await setUser([first], 'rare\x1b[2J', '>x');
      await setUser([newcomer], 'own', '>mine');
      await newcomer.call('ACL', 'SETUSER', 'default', '-keys');
      const { plan } = await cluster.change(adding(newcomer, 'rebalance'), DRY);
      await first.call('ACL', 'DELUSER', 'rare\x1b[2J');
      expect(plan.steps[0]).to.eql({
        kind: 'copy-users',
        copies: [{ node: newcomer.id, users: ['app'] }],
      });
      expect(plan.warnings.join('\n'))
        .to.match(/"rare\\x1b\[2J" will be missing.*rules differ/)
        .and.include(`"own" differs from the members' in its passwords`)
        .and.include(`"default" differs from the members' in its commands`)
        .and.match(/will not survive a restart.*CONFIG REWRITE/)
        .and.match(/5,46\d slots of \S+ will have no replica/);
      expect(await usersOf(newcomer)).to.eql(['default', 'own']);
    });

    it('copies them by a saved plan, saves them, overwrites none and shows no hash', async () => {
      const [newcomer] = spares;
      const path = join(tempDir(), 'plan.json');
      const saving = await rctExits(0, [
        'add-node',
        newcomer.address,
        cluster.address,
        '--save-plan',
        path,
      ]);
      expect(saving.output).to.include('ACL SAVE');
      // As after a run that was killed, or an operator who was quicker.
      await setUser([newcomer], 'own', '>mine');
      const run = await rctExits(0, ['apply', path, '--yes', '--json', '--verbose']);
      expect(run.json.plan.steps[0].copies[0].users).to.eql(['app']);
      expect(run.stderr).to.include('ACL SETUSER app ***');
      expect(saving.output + run.output + readFileSync(path, 'utf8')).not.to.match(HASH);
      await newcomer.restart();
      await logsIn(newcomer, 'app', 'secret');
      await logsIn(newcomer, 'own', 'mine');
      await cluster.becomesHealthy();
      expect((await rctExits(0, ['apply', path, '--yes', '--json'])).json.status).to.equal(
        'unchanged',
      );
    });

    it('has check name a user that differs, with a remedy that works', async () => {
      const [finding, ...rest] = await found(cluster, 'acl-drift');
      expect([finding.nodes, rest]).to.eql([[spares[0].address], []]);
      expect(finding.message + finding.remedy)
        .to.include('"own" differs in its passwords')
        .and.not.match(HASH);
      const lines = `${await cluster.nodes[0].call('ACL', 'LIST')}`.split(',');
      const rules = lines
        .find((line) => line.startsWith('user own '))!
        .split(' ')
        .slice(2);
      expect(finding.remedy).to.include('ACL SETUSER own reset');
      await rctExits(0, [
        'call',
        cluster.address,
        '--',
        'ACL',
        'SETUSER',
        'own',
        'reset',
        ...rules,
      ]);
      expect(await found(cluster, 'acl-drift')).to.eql([]);
    });

    it('copies them to a replica, which gets none with its sync', async () => {
      await cluster.change(
        addNode({ address: spares[1].server.address, as: 'replica', primary: spares[0].id }),
      );
      await logsIn(spares[1], 'app', 'secret');
    });

    it('warns before slots go to a shard that lacks one, and check has the remedy', async () => {
      const shard = spares.slice(0, 2);
      for (const node of shard) await node.call('ACL', 'DELUSER', 'app');
      const hasFunctions = parseInt((await shard[0].info()).version) >= 7;
      if (hasFunctions) await cluster.primaries[0].call('FUNCTION', 'LOAD', LIBRARY);
      const { plan } = await cluster.change(rebalance(), DRY);
      expect(plan.warnings.join().includes('lacks the functions of "lib"')).to.equal(hasFunctions);
      // As with redis-cli, a member cannot be added again.
      await rctExits(1, [
        '--cluster',
        'add-node',
        shard[1].address,
        cluster.address,
        '--cluster-slave',
        '--cluster-master-id',
        shard[0].id,
      ]);
      expect(plan.warnings.join()).to.include('the ACL user "app" will be missing');
      const [finding] = await found(cluster, 'acl-drift');
      expect(finding.nodes).to.have.members(shard.map(({ address }) => address));
      for (const [, ...args] of finding.commands) await rctExits(0, [...args, '--yes']);
      expect(await found(cluster, 'acl-drift')).to.eql([]);
    });

    it('copies them in apply, which then has nothing left to do', async () => {
      const nodes = [...cluster.nodes, ...spares.slice(0, 2)].map(({ address }) => address);
      const file = { version: 1, shards: 2, replicas: 1, nodes: [...nodes, spares[2].address] };
      const change = () => cluster.change(apply(parseClusterFile(JSON.stringify(file), 'file')));
      await change();
      await logsIn(spares[2], 'app', 'secret');
      expect((await change()).status).to.equal('unchanged');
    });
  });

  it('goes on where the user may not list or set users, and says so', async () => {
    const { cluster, access, flags } = await startClusterFor(['check', 'add-node', 'apply'], {
      shards: 1,
      spare: 2,
    });
    const [first, second] = cluster.spares;
    await setUser(cluster.nodes, 'app', '>secret');
    const blind = await cluster.change(adding(first), { access });
    expect(blind.plan.notes.join()).to.include('the user may not run ACL LIST');
    const { json } = await rctExits(0, ['check', cluster.address, '--json', ...flags]);
    expect(json.findings.map(({ code }: any) => code))
      .not.to.include('acl-drift')
      .and.not.include('check-incomplete');
    expect(json.unchecked.map(({ code, nodes }: any) => [code, nodes.length])).to.eql([
      ['unfit-replica', 2],
      ['acl-drift', 2],
    ]);

    for (const node of [...cluster.nodes, second])
      await node.call('ACL', 'SETUSER', access.user, '+acl|list');
    const { plan } = await cluster.change(adding(second), { access });
    expect(plan.warnings.join()).to.match(/"app" will be missing.*\+acl\|setuser/);
    expect(await usersOf(second)).not.to.include('app');
  });

  it('goes on where ACL is renamed, and warns where ACL SAVE fails', async () => {
    const cluster = await startCluster({ shards: 1 });
    await setUser(cluster.nodes, 'app', '>secret');
    const renamed = await startNode({ config: { 'rename-command': ['ACL HIDDEN'] } });
    const { plan } = await cluster.change(adding(renamed));
    expect(plan.notes.join()).to.include('ACL LIST is renamed');

    const options = withAclFile();
    const unsaved = await startNode(options);
    rmSync(join(options.config.aclfile, '..'), { recursive: true });
    const events: OperationEvent[] = [];
    await cluster.change(adding(unsaved), { onEvent: (event) => events.push(event) });
    expect(JSON.stringify(events)).to.include('will not survive its restart');
    await logsIn(unsaved, 'app', 'secret');
  });

  it('warns when a cluster is created from servers that differ', async () => {
    const nodes = await startNodes(2);
    await setUser([nodes[0]], 'app', '>secret');
    const addresses = nodes.map(({ server }) => server.address);
    const { plan } = await new TestCluster(nodes).change(create({ addresses, replicas: 0 }), DRY);
    expect(plan.warnings.join()).to.include('They differ in the ACL user "app"');
  });
});

describe('modules and search indexes', () => {
  it('names an index that a primary lacks, until it is created there', async function () {
    needsProgram(this, 'cc');
    const cluster = await startCluster({ shards: 1, spare: 1, config: withSearchModule() });
    const [[member], [newcomer]] = [cluster.primaries, cluster.spares];
    await member.call('FT.CREATE', 'books');
    const { plan } = await cluster.change(adding(newcomer));
    expect(plan.warnings.join()).to.include('the search index "books" will be missing');
    expect((await found(cluster, 'index-drift')).map(({ nodes }) => nodes)).to.eql([
      [newcomer.address],
    ]);
    await newcomer.call('FT.CREATE', 'books');
    expect(await found(cluster, 'index-drift')).to.eql([]);
  });

  it('names an index of RediSearch 1, and finds it once its name leads elsewhere', async function () {
    // Valkey 9 loads this module, but crashes at its FT.CREATE.
    const { flavor, version } = await (await startNode()).info();
    if (flavor !== 'redis' || parseInt(version) > 7) return this.skip();
    const cluster = await startCluster({ shards: 1, spare: 1, config: withRediSearch(this) });
    const [[member], [newcomer]] = [cluster.primaries, cluster.spares];
    await member.call('FT.CREATE', 'books', 'SCHEMA', 'title', 'TEXT');
    const { plan } = await cluster.change(adding(newcomer));
    expect(plan.warnings.join()).to.match(/"books" will be missing. RediSearch 1/);
    expect(await found(cluster, 'index-drift')).to.eql([]);
    for (const node of [newcomer, member])
      await node.call('CLUSTER', 'SETSLOT', keySlot('books'), 'NODE', newcomer.id);
    expect((await found(cluster, 'index-drift')).map(({ nodes }) => nodes)).to.eql([
      [newcomer.address],
    ]);
  });

  it('finds a module that is missing or of another version', async function () {
    needsProgram(this, 'cc');
    const cluster = await startCluster({ shards: 2, config: withBoxModule() });
    const [, node] = cluster.primaries;
    const driftWith = async (config: object) => {
      await node.restart({ config: { ...config } });
      return (await found(cluster, 'module-drift')).map(({ message }) => message).join();
    };
    expect(await driftWith({})).to.include(`${node.address} lacks the module "box"`);
    expect(await driftWith(withBoxModule('v2'))).to.include('The version of the module "box" is');
    expect(await driftWith(withBoxModule())).to.equal('');
  });
});
