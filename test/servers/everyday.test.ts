import { expect } from 'chai';
import { execa } from 'execa';
import { shellWord } from '../../src/text/wording.js';
import { onCleanup } from '../support/cleanup.js';
import { RCT, rctExits, startRct } from '../support/cli.js';
import { startCluster, type TestCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { startNode } from '../support/node.js';
import { needsProgram } from '../support/programs.js';

/** Starts the CLI on a terminal of its own. */
function inTerminal(args: string[]) {
  const line = ['exec', process.execPath, RCT, ...args].map(shellWord).join(' ');
  const env = { TERM: 'xterm', NO_COLOR: '1' };
  const child = execa('script', ['-qec', line, '/dev/null'], { env, reject: false });
  let screen = '';
  child.stdout.on('data', (chunk) => (screen += chunk));
  onCleanup(() => (child.kill('SIGKILL'), child));
  return { child, screen: () => screen };
}

describe('everyday slips', () => {
  let cluster: TestCluster;
  before(async () => (cluster = await startCluster()));

  it('del-node names the member that was probably meant, and can insist', async () => {
    const { host, port, address, id } = cluster.primaries[1];
    const wrongId = `${id.slice(0, 7)}${id[7] === '0' ? '1' : '0'}`;
    for (const name of [`${host}:${String(port).slice(0, -1)}`, wrongId]) {
      const line = ['del-node', cluster.address, name, '--yes'];
      expect((await rctExits(0, line)).stdout).to.include(`similar name is ${address}`);
      expect((await rctExits(3, [...line, '--must-exist'])).stderr).to.include(address);
      const reshard = ['reshard', cluster.address, '--range', 1, '--to', name];
      expect((await rctExits(2, reshard)).stderr).to.include(`similar name is ${address}`);
    }
  });

  it('set-timeout takes a duration, or milliseconds', async () => {
    for (const [text, milliseconds] of [
      ['15s', 15_000],
      ['1m 30s', 90_000],
      ['2500', 2500],
    ] as const) {
      const { json } = await rctExits(0, [
        'set-timeout',
        cluster.address,
        text,
        '--dry-run',
        '--json',
      ]);
      expect(json.plan.milliseconds).to.equal(milliseconds);
    }
    await rctExits(2, ['set-timeout', cluster.address, '15']);
  });

  it('shows no tick beside a no', async function () {
    needsProgram(this, 'script');
    const { child, screen } = inTerminal(['set-timeout', cluster.address, '15000']);
    await eventually(() => screen().includes('Go ahead?'));
    child.stdin.write('n\r');
    expect((await child).exitCode).to.equal(3);
    expect(screen())
      .to.match(/Go ahead\?.*No/)
      .and.not.match(/[✔√]/);
  });

  describe('a frozen node', () => {
    // The deadline outlasts the test, so a name that shows was not an error's.
    const patient = ['--connect-timeout', '10m'];
    const waitingFor = ({ address }: { address: string }) => `Waiting for ${address} to answer.`;

    it('is named in a pipe, whoever asks it', async () => {
      const [node, source] = [cluster.primaries[2], await startNode({ standalone: true })];
      for (const [frozen, line] of [
        [node, ['check', cluster.address, '--json', ...patient]],
        [node, ['exec', node.address, ...patient, '--', 'PING']],
        [node, ['--cluster', 'info', cluster.address, '-t', 600]],
        [source, ['import', cluster.address, '--from', source.address, '--dry-run', ...patient]],
      ] as const) {
        frozen.freeze();
        const run = startRct([...line]);
        await eventually(() => run.stderr().includes(waitingFor(frozen))).finally(() =>
          frozen.thaw(),
        );
        expect((await run.done).stdout).not.to.include('Waiting');
      }
    });

    it('is named when it falls silent later, though not for a command that blocks', async () => {
      const node = cluster.primaries[2];
      const named: string[] = [];
      const handle = cluster.open({ onSilent: (name) => named.push(name) });
      await handle.observe();
      const connection = handle.connection(node.id);
      await connection.call('PING');
      named.length = 0;
      await connection.call('WAIT', 1, 1000);
      expect(named).to.deep.equal([]);
      node.freeze();
      const answer = connection.call('DBSIZE');
      await eventually(() => named.includes(node.address), 10_000).finally(() => node.thaw());
      await answer;
    });

    it('is named in a terminal', async function () {
      needsProgram(this, 'script');
      const node = cluster.primaries[2];
      node.freeze();
      const { child, screen } = inTerminal(['info', cluster.address, ...patient]);
      await eventually(() => screen().includes(waitingFor(node))).finally(() => node.thaw());
      await child;
    });
  });
});
