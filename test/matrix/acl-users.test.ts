import { expect } from 'chai';
import { addNode } from '../../src/operations/add-node.js';
import { checkCluster } from '../../src/cluster/check.js';
import { sessionOf } from '../../src/cluster/session.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { expectError } from '../support/errors.js';
import { startNode, type TestNode } from '../support/node.js';

// Redis 6 and 7.0 list each of these otherwise than it was typed, and unlike each other.
const USERS = {
  app: 'on >one >two ~b* ~a* +@all -@dangerous +info',
  reader: 'on >one ~r* +get +set +@read -@admin +cluster|nodes +select|0',
  writer: 'on >one ~* +@read +@write -@dangerous',
  mixed: 'on nopass ~(x) ~é +@all -@write +@hash -hdel -@slow +@connection',
  retired: 'off',
};

const setUser = (node: TestNode, name: string, rules: string) =>
  node.call('ACL', 'SETUSER', name, ...rules.split(/ (?![^(]*\)$)/));

async function setUsers(node: TestNode) {
  for (const [name, rules] of Object.entries(USERS)) await setUser(node, name, rules);
}

async function driftOf(cluster: TestCluster) {
  const { findings } = await checkCluster(sessionOf(cluster.open()));
  return findings
    .filter(({ code }) => /^(acl|module)-drift/.test(code))
    .map(({ message }) => message);
}

const joining = (node: TestNode) => addNode({ address: node.server.address, as: 'primary' });

describe('ACL users, on this server and between versions', () => {
  const other = process.env.RCT_OTHER_SERVER;

  it('are compared by what they mean', async () => {
    const cluster = await startCluster({ shards: 1 });
    const [[member], newcomer] = [cluster.primaries, await startNode({ program: other })];
    await Promise.all([member, newcomer].map(setUsers));
    await setUser(member, 'order', 'on >a >b ~x ~y +get +set +@hash');
    await setUser(newcomer, 'order', '+@hash +hget +set +get ~y ~x >b >a on');
    const { plan } = await cluster.change(joining(newcomer));
    expect(plan.warnings.join()).not.to.include('ACL');
    expect(await driftOf(cluster)).to.eql([]);

    const changes = {
      '-get': 'commands',
      '+@list': 'commands',
      '+select|1': 'commands',
      '~z': 'keys',
      '>c': 'passwords',
      off: 'state',
    };
    for (const node of [member, newcomer]) {
      for (const [rule, aspect] of Object.entries(changes)) {
        await setUser(node, 'order', rule);
        expect((await driftOf(cluster)).join(), rule).to.include(
          `"order" differs in its ${aspect} `,
        );
        await node.call('ACL', 'DELUSER', 'order');
        await setUser(node, 'order', 'on >a >b ~x ~y +get +set +@hash');
      }
    }
  });

  for (const [title, programs] of [
    ['to the other version', [undefined, other]],
    ['from the other version', [other, undefined]],
  ] as const) {
    it(`are copied ${title}, and then let the same clients do the same`, async () => {
      const cluster = await startCluster({ shards: 1, program: programs[0] });
      const newcomer = await startNode({ program: programs[1] });
      await setUsers(cluster.primaries[0]);
      await cluster.change(joining(newcomer));
      expect(await driftOf(cluster)).to.eql([]);
      const client = newcomer.connect([['AUTH', 'app', 'two']]);
      const replies = await client.pipeline([['GET', 'a1'], ['GET', 'c1'], ['FLUSHALL']]);
      expect(replies.map((reply: any) => reply.prefix === 'NOPERM')).to.eql([false, true, true]);
    });
  }

  it('keep their selectors and channels, or stop the join where a server has none', async () => {
    const cluster = await startCluster({ shards: 1, program: other });
    const [[member], newcomer] = [cluster.primaries, await startNode()];
    const [oldMember, oldNewcomer] = await Promise.all(
      [member, newcomer].map(async (node) => parseInt((await node.info()).version) < 7),
    );
    if (oldMember) return;
    const rules = [
      'on',
      '>one',
      '%R~r*',
      '&news',
      '+publish',
      '(~s* +get)',
      '(~t) +set)',
      'skip-sanitize-payload',
    ];
    await member.call('ACL', 'SETUSER', 'picky', ...rules);
    if (oldNewcomer) {
      const error = await expectError('users-not-copied', cluster.change(joining(newcomer)));
      expect(error.message).not.to.match(/[\da-f]{64}/);
      expect((await newcomer.view()).lines).to.have.length(1);
      return;
    }
    await cluster.change(joining(newcomer));
    expect(await driftOf(cluster)).to.eql([]);
    expect(await newcomer.text('ACL', 'DRYRUN', 'picky', 'SET', 't)', 1)).to.equal('OK');
    expect(await newcomer.text('ACL', 'DRYRUN', 'picky', 'SET', 's', 1)).not.to.equal('OK');
    await newcomer.call('ACL', 'SETUSER', 'picky', '&more', '(~u +del)');
    expect((await driftOf(cluster)).join()).to.include('in its channels and selectors');
  });
});
