import { expect } from 'chai';
import { rct, rctExits } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { tagOf } from '../support/keys.js';
import type { TestNode } from '../support/node.js';
import { makeBusy } from '../support/sickness.js';

describe('a node that is busy with a script', () => {
  let cluster: TestCluster;
  let a: TestNode, b: TestNode;
  const login = ['--password', 'secret'];
  const call = (code: number, seed: TestNode, ...command: string[]) =>
    rctExits(code, ['call', seed.address, '--json', '--yes', ...login, '--', ...command]);
  before(async () => {
    const config = { requirepass: 'secret' };
    cluster = await startCluster({ shards: 2, config, access: { password: 'secret' } });
    [a, b] = cluster.primaries;
  });

  it('gets SCRIPT KILL, also as the seed, and so does a busy peer of that seed', async () => {
    await makeBusy(a);
    expect((await call(1, b, 'PING')).json.results[0].error).to.include('not sent');
    await call(0, b, 'SCRIPT', 'KILL');
    await eventually(() => a.call('PING'));

    await Promise.all([makeBusy(a), makeBusy(b)]);
    const { json } = await call(0, a, 'script', 'kill');
    expect(json.results.map(({ id, reply }: any) => [id, reply])).to.deep.equal([
      [a.id, 'OK'],
      [b.id, 'OK'],
    ]);
    await cluster.becomesHealthy();
    await call(1, a, 'SCRIPT', 'KILL');
  });

  it('is freed from a function by the command that its error gives', async function () {
    const code =
      "#!lua name=spin\nredis.register_function('spin', function() while true do end end)";
    const [loaded] = await a.connection.pipeline([['FUNCTION', 'LOAD', code]]);
    if (loaded instanceof Error) this.skip();
    await makeBusy(a, ['FCALL', 'spin', 0]);
    const [command] = (await rct(['check', a.address, '--json', ...login])).json.error.commands;
    expect(command.slice(-2)).to.deep.equal(['FUNCTION', 'KILL']);
    await rctExits(0, command.slice(1), { env: { RCT_PASSWORD: 'secret' } });
    await a.call('PING');
  });

  it('is the only one to get SHUTDOWN NOSAVE as the seed, once its script has written', async () => {
    await makeBusy(a, ['EVAL', "redis.call('SET', KEYS[1], 1) while true do end", 1, tagOf(0)]);
    expect((await call(1, a, 'SCRIPT', 'KILL')).json.results[0].error).to.include('UNKILLABLE');
    await rctExits(3, ['call', a.address, ...login, '--', 'SHUTDOWN', 'NOSAVE']);
    expect((await call(0, a, 'SHUTDOWN', 'NOSAVE')).json.results).to.have.length(1);
    await a.server.ended;
    await b.call('PING');
  });
});
