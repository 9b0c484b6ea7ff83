import { expect } from 'chai';
import fc from 'fast-check';
import { commandHelp } from '../../src/cli/help/pages.js';
import { unknownCommand, unknownFlag } from '../../src/cli/suggest.js';
import { rctExits } from '../support/cli.js';
import { builtCommands } from './commands.js';

const tooWide = (text: string) => text.split('\n').filter((line) => line.length > 80);

describe('help', () => {
  it('lists every command, within 80 columns', async () => {
    const { stdout } = await rctExits(0, ['--help']);
    for (const { name } of await builtCommands()) expect(stdout).to.include(`\n  ${name} `);
    expect(tooWide(stdout)).to.deep.equal([]);
  });

  it('shows every flag of each command, within 80 columns', async () => {
    for (const command of await builtCommands()) {
      const help = commandHelp(command);
      for (const { name } of command.flags) expect(help).to.include(`--${name}`);
      expect(tooWide(help), command.name).to.deep.equal([]);
    }
  });

  it("is no answer to a line of redis-cli's that is not about --cluster", async () => {
    for (const line of ['-h 127.0.0.1 -p 1 ping', '-h db ping', '-a secret -h db ping', '-p 1']) {
      const { stdout, stderr } = await rctExits(2, line.split(' '));
      expect(stdout).to.equal('');
      expect(stderr).to.include('only --cluster').and.not.include('secret');
    }
    for (const line of ['check -h 127.0.0.1 -p 1', 'exec -h db -- PING', 'info --port 1']) {
      expect((await rctExits(2, line.split(' '))).stderr, line).to.include('HOST:PORT');
    }
    await rctExits(0, ['check', '127.0.0.1:1', '-h']);
    await rctExits(0, ['-h']);
    await rctExits(0, ['-h', 'sandbox', 'up']);
  });

  it('describes a group, and one command of it', async () => {
    expect((await rctExits(0, ['sandbox'])).stdout).to.include('rct sandbox up|status|down');
    expect((await rctExits(0, ['help', 'sandbox', 'up'])).stdout).to.include('--shards N');
  });
});

describe('did you mean', () => {
  const names = ['check', 'del-node', 'fix', 'rebalance', 'reshard', 'sandbox up', 'sandbox down'];
  const flags = ['password', 'replicas', 'dry-run', 'tls', 'yes'];
  const guessIn = ({ remedy }: { remedy: string }) => /mean "?(.*?)"?\?/.exec(remedy)?.[1];

  it('offers the nearest command, or none', () => {
    const cases = {
      'chekc 127.0.0.1:7000': 'rct check',
      CHECK: 'rct check',
      rebal: 'rct rebalance',
      del_node: 'rct del-node',
      'remove-node': 'rct del-node',
      up: 'rct sandbox up',
      'sandbox stop': 'rct sandbox down',
      'sandbx up': 'rct sandbox up',
      ls: undefined,
      constructor: undefined,
    };
    for (const [typed, guess] of Object.entries(cases)) {
      expect(guessIn(unknownCommand(typed.split(' '), names)), typed).to.equal(guess);
    }
  });

  it("offers the nearest flag, also for redis-cli's spelling", () => {
    const cases = {
      '--dryrun': '--dry-run',
      '--cluster-replicas': '--replicas',
      '-tls': '--tls',
      '-a': '--password',
      '--colour': undefined,
    };
    for (const [typed, guess] of Object.entries(cases)) {
      expect(guessIn(unknownFlag(typed, 'create', flags)), typed).to.equal(guess);
    }
  });

  it('answers anything with a short, printable usage error', () => {
    fc.assert(
      fc.property(fc.string({ unit: 'binary', maxLength: 300 }), (word) => {
        for (const error of [
          unknownCommand([word], names),
          unknownFlag(`-${word}`, 'fix', flags),
        ]) {
          expect(error.kind).to.equal('usage');
          expect(error.message + error.remedy).to.match(/^\P{Cc}{1,700}$/u);
        }
      }),
    );
  });

  it('names what is missing as the usage line does', async () => {
    const { stderr } = await rctExits(2, ['del-node', '127.0.0.1:1']);
    expect(stderr).to.match(/^Error: rct del-node needs NODE\.\n {2}NODE: The node to remove/);
    expect(stderr).to.include('rct del-node ADDRESS NODE');
    expect((await rctExits(2, ['import', '127.0.0.1:1'])).stderr).to.include('flag --from');
  });

  it("does not take a server's command for a host", async () => {
    // The missing file ends a wrong reading before it looks such a name up.
    const errorOf = async (line: string) =>
      (await rctExits(2, [...line.split(' '), '--cacert', 'missing'])).stderr;
    for (const line of ['exec get key', 'call CONFIG GET maxmemory', 'call ping'])
      expect(await errorOf(line), line).to.include('-- before the command');
    expect(await errorOf('exec cluster get key')).to.include('missing');
  });

  it('explains each kind of command line that the parser refuses', async () => {
    const cases = {
      'call 127.0.0.1:1 --primaries --replicas PING': '--primaries cannot be used with --replicas.',
      'info --interval 1s': '--interval needs --watch.',
      'check --timeout': '--timeout',
      'check --format --password=hunter2': 'text, json',
      'check 127.0.0.1:1 redis://user:hunter2@127.0.0.1:1': 'redis://***@127.0.0.1:1',
      'sandbox status stray': 'stray',
    };
    for (const [line, part] of Object.entries(cases)) {
      const { stderr } = await rctExits(2, line.split(' '));
      expect(stderr, line).to.include(part).and.not.include('hunter2');
      expect(stderr, line).to.match(/^Error: .*\.\n {2}See: rct [a-z ]+ --help$/);
    }
  });

  it('does not take a group with flags for a command that worked', async () => {
    const { json } = await rctExits(2, ['sandbox', '--json']);
    expect(json.error.message).to.equal('rct sandbox needs a subcommand.');
  });

  it('exits 2, and does not repeat a secret', async () => {
    const flag = await rctExits(2, ['info', '127.0.0.1:1', '--pasword=hunter2', '-ahunter2']);
    expect(flag.stderr).to.include('Did you mean --password?').and.not.include('hunter2');
    const command = await rctExits(2, ['redis://user:hunter2@127.0.0.1:1', '--json']);
    expect(command.json.error.code).to.equal('unknown-command');
    expect(command.output).not.to.include('hunter2');
  });
});
