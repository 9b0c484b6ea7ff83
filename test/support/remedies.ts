import { expect } from 'chai';
import { examine } from '../../src/cluster/check.js';
import { Cluster } from '../../src/cluster/cluster.js';
import { sessionOf } from '../../src/cluster/session.js';
import type { ConnectionOptions } from '../../src/connection/options.js';
import type { FindingCode } from '../../src/diagnosis/finding.js';
import { rct, rctExits } from './cli.js';
import { eventually } from './eventually.js';
import type { TestNode } from './node.js';

export interface Operator {
  /** The nodes that are given as ADDRESS. */
  seeds: TestNode[];
  /** Where it differs from the test's own. */
  login?: Pick<ConnectionOptions, 'user' | 'password'>;
  zones?: [node: TestNode, zone: string][];
}

/** Waits for a finding, and gives what `check --json` says of it, with ways to act on that. */
export async function expectFinding(code: FindingCode, { seeds, login, zones = [] }: Operator) {
  const options = {
    ...seeds[0].options,
    ...login,
    zones: zones.map(([{ host, port }, zone]) => ({ host, port, zone })),
  };
  const flags = [
    ...(options.user ? ['--user', options.user] : []),
    ...zones.flatMap(([{ address }, zone]) => ['--zone', `${address}=${zone}`]),
  ];
  const env = { RCT_PASSWORD: options.password };
  // Polling in this process is cheaper than starting the CLI.
  const messages = async () => {
    const handle = new Cluster(
      seeds.map(({ server }) => server.address),
      options,
    );
    const { findings } = await examine(sessionOf(handle)).finally(() => handle.close());
    return findings.filter((one) => one.code === code).map(({ message }) => message);
  };
  const finding = await eventually(async () => {
    expect(await messages(), code).not.to.be.empty;
    const addresses = seeds.map(({ address }) => address).join();
    const { json } = await rct(['check', addresses, '--json', ...flags], { env });
    return json.findings.find((one: any) => one.code === code);
  }, 30_000);
  const isGone = async () => expect(await messages()).to.deep.equal([]);
  return {
    ...(finding as { message: string; remedy: string; commands: string[][] }),

    /** Runs its first command with consent added, after which it must be gone at once. */
    async run(exitCode = 0) {
      expect(finding.commands, finding.remedy).not.to.be.empty;
      const [program, name, ...args] = finding.commands[0];
      expect(program).to.equal('rct');
      const result = await rctExits(exitCode, [name, '--yes', ...args], { env });
      if (exitCode === 0) await (name === 'call' ? eventually(isGone, 5000) : isGone());
      return result;
    },

    /** Does what its advice says, which must have these words. */
    async follow(words: string, act: () => Promise<unknown>) {
      expect(finding.remedy).to.include(words);
      await act();
      await eventually(isGone, 30_000);
    },
  };
}
