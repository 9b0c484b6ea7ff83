import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { build } from 'esbuild';
import * as library from '../src/index.js';
import { expectError } from './support/errors.js';

const INDEX = fileURLToPath(new URL('../src/index.ts', import.meta.url));

describe('the library', () => {
  it('exports these values and types, and no others', () => {
    expect(Object.keys(library)).to.have.members([
      'RctError',
      'check',
      'connect',
      'keySlot',
      'observe',
      'plan',
      'startSandbox',
    ]);
    const lists = [...readFileSync(INDEX, 'utf8').matchAll(/^export (?:type )?\{([^}]*)\}/gm)];
    const names = lists.flatMap(([, list]) => list.match(/\b(?!type\b)\w+/g)!);
    expect(
      names
        .filter((name) => !(name in library))
        .sort()
        .join(' '),
    ).to.equal(
      'AccessOptions Argument ChangeEvent ChangeRequest CheckOptions CheckReport Client ClientOptions ' +
        'ClusterSummary Command Finding NodeSummary Plan PlanOptions ReplicaSummary Reply RunOptions ' +
        'RunResult Sandbox SandboxOptions ShardSummary SlotRange TlsOptions',
    );
  });

  it('loads neither oclif nor any other part of the command line', async () => {
    const { metafile } = await build({
      entryPoints: [INDEX],
      bundle: true,
      platform: 'node',
      format: 'esm',
      write: false,
      metafile: true,
    });
    const loaded = Object.keys(metafile.inputs);
    expect(loaded.filter((path) => path.includes('ioredis'))).not.to.be.empty;
    expect(loaded.filter((path) => /oclif|listr2|inquirer|src\/cli\//.test(path))).to.be.empty;
  });

  it('rejects a bad address or option before it dials', async () => {
    for (const address of [undefined, [], '', 'a:b', 7000]) {
      await expectError('bad-address', library.connect(address as any));
      await expectError('bad-address', library.observe(address as any));
    }
    for (const options of [
      { timeoutMs: 0 },
      { retryMs: NaN },
      { refreshMs: Infinity },
      { database: -1 },
    ]) {
      await expectError('bad-usage', library.connect('127.0.0.1:1', options));
    }
  });

  it('names the field of a request or an option that is wrong, before it dials', async () => {
    const [address, node, to] = Array(3).fill('127.0.0.1:1');
    const cases: [any, any, string][] = [
      [undefined, {}, 'request'],
      [{ operation: 'grow', address }, {}, 'it must be create, reshard'],
      [{ operation: 'spread' }, {}, 'request.address'],
      [{ operation: 'create', nodes: [node], replica: 1 }, {}, 'request.replica'],
      [{ operation: 'reshard', address, to, slots: 0.5, from: 'all' }, {}, 'from 1 to 16384'],
      [{ operation: 'reshard', address, to, ranges: [[9, 1]] }, {}, 'request.ranges.0'],
      [{ operation: 'reshard', address, to, ranges: [[1, 9]], slots: 1 }, {}, 'request.slots'],
      [{ operation: 'add-node', address, node, primary: to }, {}, 'request.primary'],
      [{ operation: 'del-node', address, node, shutdown: 'false' }, {}, 'request.shutdown'],
      [{ operation: 'rebalance', address, weights: { a: NaN } }, {}, 'request.weights.a'],
      [{ operation: 'spread', address }, { parallel: 0 }, 'options.parallel'],
      [{ operation: 'spread', address }, { acceptDataLoss: true }, 'options.acceptDataLoss'],
    ];
    for (const [request, options, field] of cases) {
      const { message } = await expectError('bad-usage', library.plan(request, options));
      expect(message).to.include(field);
    }
    await expectError('bad-usage', library.startSandbox({ shards: 100, replicas: 2 }));
    await expectError('bad-usage', library.startSandbox({ spares: 1 } as any));
  });
});
