import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect } from 'chai';
import { parse } from 'yaml';
import { tempDir } from '../support/cleanup.js';
import { rctExits } from '../support/cli.js';
import { startNodes, TestCluster } from '../support/cluster.js';
import { needsProgram } from '../support/programs.js';
import { ROOT, run } from './checkout.js';

const read = (name: string) => readFileSync(join(ROOT, 'docker', name), 'utf8');

// These need no Docker engine, and so build no image.
describe('the Docker files', function () {
  this.timeout(600_000);

  it('make a working rct, when the steps of the Dockerfile are followed in folders', async () => {
    const stages: string[] = [];
    let workdir = '/';
    const inStage = (path: string) =>
      join(stages.at(-1)!, path.startsWith('/') ? '' : workdir, path);
    for (const line of read('Dockerfile').split('\n')) {
      const [instruction, ...words] = line.split(' ');
      if (instruction === 'FROM') stages.push(tempDir());
      else if (instruction === 'WORKDIR')
        mkdirSync(inStage((workdir = words[0])), { recursive: true });
      else if (instruction === 'RUN' && stages.length === 1)
        await run(inStage('.'), words[0], ...words.slice(1));
      else if (instruction === 'COPY') {
        const from = words[0] === '--from=build' ? stages[0] : ROOT;
        const target = words.pop()!;
        for (const source of words.filter((word) => !word.startsWith('--'))) {
          const to = inStage(target.endsWith('/') ? target + basename(source) : target);
          cpSync(join(from, source), to, { recursive: true });
        }
      }
    }
    const [, program] = /^RUN ln -s (\S+) \/usr\/local\/bin\/rct$/m.exec(read('Dockerfile'))!;
    expect(await run(inStage('.'), inStage(program), 'apply', '--help')).to.include('rct apply');
    expect(read('Dockerfile')).to.match(/^USER [1-9]/m);
  });

  it('pass docker-compose, and their command makes a cluster of the six nodes', async function () {
    needsProgram(this, 'docker-compose');
    const { services } = parse(
      await run(ROOT, 'docker-compose', '-f', 'docker/compose.yaml', 'config'),
    );
    const names = Object.keys(services).filter((name) => name !== 'rct');
    expect(names).to.have.length(6);
    expect(services.rct.depends_on).to.have.keys(names);

    // Local servers stand in for the containers.
    const nodes = await startNodes(names.length);
    const file = join(tempDir(), 'cluster.yaml');
    const local = (_: string, name: string) => nodes[names.indexOf(name)].address;
    writeFileSync(file, read('cluster.yaml').replace(/([\w-]+):6379/g, local));
    const mounted = /\/etc\/rct\/[\w.]+/.exec(JSON.stringify(services.rct.volumes))![0];
    const command: string[] = [services.rct.command].flat().join(' ').split(' ');
    await rctExits(
      0,
      command.map((word) => (word === mounted ? file : word)),
    );
    const cluster = await new TestCluster(nodes).expectHealthy();
    expect(cluster.nodes.filter(({ role }) => role === 'replica')).to.have.length(3);
  });
});
