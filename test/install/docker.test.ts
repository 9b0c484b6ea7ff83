import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect } from 'chai';
import { execa } from 'execa';
import { Redis } from 'ioredis';
import { parse } from 'yaml';
import { freePort } from '../../src/sandbox/ports.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { rctExits, startRct } from '../support/cli.js';
import { startNodes, TestCluster } from '../support/cluster.js';
import { eventually } from '../support/eventually.js';
import { needsProgram } from '../support/programs.js';
import { ROOT, run } from './checkout.js';
import { needsSelfContainedNode, withoutNode } from './without-node.js';

const read = (name: string) => readFileSync(join(ROOT, 'docker', name), 'utf8');

// These need no Docker engine, and so build no image.
describe('the Docker files', function () {
  this.timeout(600_000);

  it('make a working rct, when the steps of the Dockerfile are followed in folders', async function () {
    needsSelfContainedNode(this);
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
          // The image of Node brings this file.
          if (source !== '/usr/local/LICENSE') cpSync(join(from, source), to, { recursive: true });
        }
      }
    }
    const [, name] = /^ENTRYPOINT \["(\w+)"\]$/m.exec(read('Dockerfile'))!;
    const image = withoutNode(inStage(`/usr/local/bin/${name}`));
    expect(await image.succeeds(['apply', '--help'])).to.include('rct apply');
    expect(read('Dockerfile')).to.match(/^USER [1-9]/m);
  });

  it('pass docker-compose, and their commands make a cluster and serve it', async function () {
    needsProgram(this, 'docker-compose');
    const { services } = parse(
      await run(ROOT, 'docker-compose', '-f', 'docker/compose.yaml', 'config'),
    );
    const names = Object.keys(services).filter((name) => name.startsWith('node-'));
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

    // The proxy gets free ports on loopback in the place of the container's.
    const { proxy } = services;
    const [port, metricsPort] = [await freePort('127.0.0.1'), await freePort('127.0.0.1')];
    const here = (word: string) =>
      word.replace('0.0.0.0:6379', `127.0.0.1:${port}`).replace('9121', `${metricsPort}`);
    const [program, ...args] = proxy.healthcheck.test.slice(1).map(here);
    const isHealthy = async () => !(await execa(program, args, { reject: false })).failed;
    expect(await isHealthy()).to.equal(false);
    startRct([proxy.command].flat().join(' ').split(' ').map(here), {
      env: { RCT_CLUSTER: proxy.environment.RCT_CLUSTER.replace(/([\w-]+):6379/g, local) },
    });
    await eventually(isHealthy);
    const client = new Redis({ host: '127.0.0.1', port });
    onCleanup(() => client.disconnect());
    await client.mset('a', 1, 'b', 2);
    expect(await client.mget('a', 'b')).to.deep.equal(['1', '2']);
    expect(proxy.ports).to.have.length(1);
    expect(JSON.stringify(proxy.ports), 'it has no password').to.include('127.0.0.1');
  });
});
