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
    ]);
    const lists = [...readFileSync(INDEX, 'utf8').matchAll(/^export (?:type )?\{([^}]*)\}/gm)];
    const names = lists.flatMap(([, list]) => list.match(/\b(?!type\b)\w+/g)!);
    expect(
      names
        .filter((name) => !(name in library))
        .sort()
        .join(' '),
    ).to.equal(
      'AccessOptions Argument CheckOptions CheckReport Client ClientOptions ClusterSummary Command ' +
        'Finding NodeSummary ReplicaSummary Reply ShardSummary SlotRange TlsOptions',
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
});
