import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { parse } from 'yaml';
import { tempDir } from '../support/cleanup.js';
import { expectKeys, fill } from '../support/keys.js';
import { startClusterWithRoles, type Roles } from '../support/roles.js';
import { codeBlocks, runBlock } from '../support/runbook.js';
import { readerEnvironment } from '../support/terminal.js';

interface Step {
  line: string;
  env?: Record<string, string>;
}

const STEPS: Record<string, (file: any, job: string) => Step[]> = {
  'GitHub Actions': (file, job) =>
    file.jobs[job].steps.map(({ run = '', env }: any) => ({ line: run, env })),
  GitLab: (file, job) =>
    file[job].script.map((line: string) => ({ line, env: file[job].variables })),
};

describe('the CI recipes', () => {
  let roles: Roles;
  before(async () => (roles = await startClusterWithRoles({ shards: 2 })));

  for (const [index, [platform, stepsOf]] of Object.entries(STEPS).entries()) {
    it(platform, async () => {
      const { cluster, envOf } = roles;
      const file = parse(codeBlocks('ci.md', platform, 'yaml')[0]);
      const [cwd, reader] = [tempDir(), await readerEnvironment()];
      const secrets: Record<string, string> = {
        WATCHER_PASSWORD: envOf('watcher').RCT_PASSWORD,
        OPERATOR_PASSWORD: envOf('operator').RCT_PASSWORD,
      };
      async function run(job: string) {
        let output = '';
        for (const { line, env = {} } of stepsOf(file, job).filter(({ line }) =>
          line.startsWith('rct '),
        )) {
          const given = Object.entries(env).map(([name, value]) => [
            name,
            secrets[/[A-Z_]+/.exec(value)![0]],
          ]);
          output += await runBlock(
            line,
            { ...reader, RCT_CLUSTER: cluster.address, ...Object.fromEntries(given) },
            cwd,
          );
        }
        return output;
      }

      // Both recipes have the same line, and a sandbox takes seconds to start.
      if (index === 0) {
        const scripts = { test: 'rct exec -- INCRBY tested 42' };
        writeFileSync(join(cwd, 'package.json'), JSON.stringify({ scripts }));
        expect(await run('test')).to.include('(integer) 42');
      }
      expect(stepsOf(file, 'test').at(-1)!.line).to.equal('rct sandbox run -- npm test');

      const keys = await fill(cluster, 100);
      const nodes = cluster.primaries.map(({ address }, at) => ({
        address,
        weight: at === index ? 3 : 1,
      }));
      writeFileSync(join(cwd, 'cluster.yaml'), JSON.stringify({ version: 1, replicas: 0, nodes }));
      expect(await run('plan')).to.match(/Move [\d,]+ slots/);
      await run('apply');
      expect((await cluster.primaries[index].myself()).slots.size).to.equal(12288);
      await expectKeys(cluster, keys);

      const checked = await run('check');
      const junit = file.check?.artifacts.reports.junit;
      if (junit) expect(readFileSync(join(cwd, junit), 'utf8')).to.include('failures="0"');
      else expect(checked).to.include('2 shards');
    });
  }
});
