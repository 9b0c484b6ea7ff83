import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { execa } from 'execa';
import { check } from '../../src/index.js';
import { findServerTool } from '../../src/sandbox/find-server.js';
import { tempDir } from '../support/cleanup.js';
import { RCT, rctExits } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { setSlots, writeAsking } from '../support/damage.js';
import { tagOf } from '../support/keys.js';
import { startRelay } from '../support/relay.js';
import { makeTls } from '../support/tls.js';

const PASSWORD = 'ops-s3cret';

describe('a suggested command', () => {
  let cluster: TestCluster;
  let tls: Awaited<ReturnType<typeof makeTls>>;
  let bin: string;
  let access: string[];

  before(async () => {
    tls = await makeTls();
    const user = [`ops on >${PASSWORD} ~* +@all`];
    cluster = await startCluster({
      shards: 2,
      config: (address) => ({ ...tls.config(address), requirepass: 'other', user }),
      access: { ...tls.access, user: 'ops', password: PASSWORD },
    });
    bin = tempDir();
    symlinkSync(RCT, join(bin, 'rct'));
    const cli = `#!/bin/sh\nexec '${await findServerTool('cli')}' "$@"\n`;
    writeFileSync(join(bin, 'redis-cli'), cli, { mode: 0o755 });
    const passwordFile = join(bin, "ops's password");
    writeFileSync(passwordFile, `${PASSWORD}\r\n`);
    access = [...tls.flags, '--user', 'ops', '--password-file', passwordFile];
  });

  const shell = (line: string, env = {}) =>
    execa('sh', ['-c', line], { env: { PATH: `${bin}:${process.env.PATH}`, ...env }, cwd: bin });
  const printed = (text: string, start = 'rct ') =>
    text.slice(text.indexOf(`: ${start}`) + 2).split('\n')[0];
  const markSlot = async () => {
    const [a, b] = cluster.primaries;
    const [owner, other] = (await cluster.ownerOf(1)) === a ? [a, b] : [b, a];
    await setSlots(other, [1], 'IMPORTING', owner.id);
    return { owner, other };
  };
  const openSlotIn = ({ findings }: any) => findings.find(({ code }: any) => code === 'open-slot');

  it("runs through a shell with the caller's TLS, user, map, zone and timeout", async () => {
    const relay = await startRelay(cluster.primaries[1].server.address);
    const flags = [...access, '--map', relay.flag, '--zone', '127.0.0.1=a b', '--timeout', '30s'];
    await markSlot();
    const { stdout } = await rctExits(1, ['check', cluster.address, ...flags]);
    expect(stdout).not.to.include(PASSWORD);
    const line = printed(stdout);
    expect(line).to.include(`--map ${relay.flag} --zone '127.0.0.1=a b' --timeout 30s`);
    await shell(`${line} --yes`);
    await cluster.expectHealthy();
  });

  it("runs as a list with a URL's TLS and user, and asks for its password", async () => {
    await markSlot();
    const url = `rediss://ops:${PASSWORD}@${cluster.address}`;
    const { json, output } = await rctExits(1, ['check', url, '--json', ...tls.flags]);
    expect(output).not.to.include(PASSWORD);
    const { remedy, commands } = openSlotIn(json);
    expect(remedy).to.include('RCT_PASSWORD');
    const [[program, ...args]] = commands;
    expect(program).to.equal('rct');
    await rctExits(0, [...args, '--yes'], { env: { RCT_PASSWORD: PASSWORD } });
    await cluster.expectHealthy();
  });

  it('has its flags before any --', async () => {
    await cluster.primaries[1].call('CONFIG', 'SET', 'maxmemory-policy', 'allkeys-lru');
    const drift = async () => {
      const { json } = await rctExits(0, ['check', cluster.address, '--json', ...access]);
      return json.findings.find(({ code }: any) => code === 'config-drift');
    };
    await shell(printed((await drift()).remedy));
    expect(await drift()).to.equal(undefined);
  });

  it('has them in an error, and in the text of a plan', async () => {
    const args = ['del-node', cluster.address, 'f'.repeat(40), '--must-exist', '--json'];
    const [[, ...info]] = (await rctExits(3, [...args, ...access])).json.error.commands;
    await rctExits(0, info);
    const path = join(bin, 'a plan.json');
    const reshard = ['reshard', cluster.address, '--to', cluster.primaries[1].id, '--range', '2'];
    const { stderr } = await rctExits(0, [...reshard, '--save-plan', path, ...access]);
    await shell(`${printed(stderr)} --yes`);
    expect(await cluster.ownerOf(2)).to.equal(cluster.primaries[1]);
  });

  it("is in redis-cli's spelling after one of its command lines", async () => {
    await markSlot();
    const login = ['--tls', ...tls.flags, '--user', 'ops'];
    const removal = ['--cluster', 'del-node', cluster.address, 'f'.repeat(40)];
    const { output } = await rctExits(1, [...login, '-a', PASSWORD, ...removal]);
    expect(output).to.include('REDISCLI_AUTH').and.not.include(PASSWORD);
    const line = printed(output);
    expect(line).to.equal(`rct ${login.join(' ')} --cluster check ${cluster.address}`);
    const env = { REDISCLI_AUTH: PASSWORD };
    await shell(`${line.replace('--cluster check', '--cluster fix')} && ${line}`, env);
    const denied = await rctExits(1, [...login, '-a', 'wrong', ...removal]);
    expect(denied.stderr).to.include('-a, REDISCLI_AUTH or --askpass');
  });

  it('is left out of the list where the library cannot name the certificates', async () => {
    await markSlot();
    const options = { ...tls.access, user: 'ops', password: PASSWORD };
    const { remedy, commands } = openSlotIn(await check(cluster.address, options));
    expect(remedy).to.include('add --cert and --key').and.not.include(PASSWORD);
    expect(commands).to.eql([]);
    const files = `--cert ${tls.cert} --key ${tls.key}`;
    await shell(`${printed(remedy)} ${files} --yes`, { RCT_PASSWORD: PASSWORD });
    await cluster.expectHealthy();
  });

  it('puts the keys of a rescue file back, and says that it overwrites', async () => {
    const key = `${tagOf(1)}twin`;
    await (await cluster.ownerOf(1)).call('SET', key, 'served');
    const { owner, other } = await markSlot();
    await writeAsking(other, 'SET', key, 'stranded');
    await setSlots(other, [1], 'STABLE');
    const { stdout } = await rctExits(0, ['fix', other.address, '--yes', ...access]);
    expect(stdout).to.include('overwrites').and.not.include(PASSWORD);
    expect(await owner.text('GET', key)).to.equal('served');
    await shell(printed(stdout, 'REDISCLI_AUTH='));
    expect(await owner.text('GET', key)).to.equal('stranded');
  });
});
