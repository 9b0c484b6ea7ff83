import { readFileSync } from 'node:fs';
import { Ajv } from 'ajv';
import { expect } from 'chai';
import fc from 'fast-check';
import { parse } from 'yaml';
import { RctError } from '../../src/errors/rct-error.js';
import {
  clusterDocument,
  clusterFileJsonSchema,
  formatClusterFile,
  parseClusterFile,
} from '../../src/formats/cluster-file.js';
import { expectError } from '../support/errors.js';

const read = (path: string) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');
const sample = read('fixtures/cluster.yaml');
const parsed = (text: string) => parseClusterFile(text, 'c.yaml');
const HEAD = 'version: 1\nreplicas: 0\nnodes:\n';

describe('the cluster file', () => {
  it('opens the sample of version 1', () => {
    const { shards, replicas, nodes } = parsed(sample);
    expect([shards, replicas, nodes.length]).to.eql([3, 1, 6]);
    expect(nodes[0]).to.eql({ address: { host: '127.0.0.1', port: 7000 }, zone: 'a', weight: 2 });
    expect(nodes[5]).to.eql({ address: { host: '127.0.0.3', port: 7005 } });
  });

  it('reads the same from JSON, other letter case, quoted numbers and stray markers', () => {
    for (const text of [
      JSON.stringify(parse(sample), undefined, '\t'),
      sample.replace('replicas: 1', 'Replicas: "1"').replace('shards: 3', 'shards:'),
      `---\n${sample.replaceAll('  ', '\u00a0 ')}---\n`,
    ]) {
      expect(parsed(text)).to.eql(parsed(sample));
    }
  });

  it('keeps zones as they are spelt, and follows anchors', () => {
    const { nodes } = parsed(`${HEAD}- &n {address: a:1, zone: 01}\n- {<<: *n, address: b:1}`);
    expect(nodes.map(({ zone }) => zone)).to.eql(['01', '01']);
  });

  const bomb = [...Array(12).keys()].map((n) => `k${n + 1}: &a${n + 1} [${`*a${n},`.repeat(9)}]`);
  const faults: [string, string, RegExp][] = [
    ['a misspelt key', sample.replace('replicas', 'replcas'), /line 2: .*mean "replicas"/],
    ['a misspelt key of a node', sample.replace('weight', 'wieght'), /line 7: .*mean "weight"/],
    ['another word for a key', `${HEAD}- host: a`, /line 4: .*mean "address"/],
    ['a key at the wrong level', `${HEAD}- a:1\nzone: x`, /line 5: .*belongs to a node/],
    ['a missing key', 'version: 1\nnodes: [a:1]', /"replicas" is missing/],
    ['a later version', 'racks: 2\nversion: 2', /line 2: "version" must be 1/],
    ['a bad weight', sample.replace('weight: 2', 'weight: 1,5'), /line 7: "weight" must be/],
    ['a bad port', `${HEAD}- a:1\n- a:70000`, /line 5: .*port must be/],
    ['a node twice', `${HEAD}- a:1\n- A:1`, /line 5: a:1 is on line 4 already/],
    ['a key twice', `${HEAD}- a:1\nreplicas: 1`, /line 5: "replicas" is given twice/],
    ['too few nodes', sample.replace('shards: 3', 'shards: 4'), /line 3: it takes 8 nodes/],
    ['a password', `${HEAD}- redis://u:hunter2@a:1`, /^(?!.*hunter2).*no credentials/],
    ['a Markdown fence', `\`\`\`yaml\n${sample}\`\`\``, /line 1: a line cannot start with/],
    ['tabs', `${HEAD}\t- a:1`, /line 4: this is not valid YAML/],
    ['two documents', `${sample}---\n${sample}`, /second document/],
    ['nothing', '# empty', /line 1: the file must have/],
    ['deep nesting', '['.repeat(500_000), /16 levels/],
    ['an alias to itself', 'nodes: &a [*a]', /16 levels/],
    ['an alias bomb', ['k0: &a0 x', ...bomb].join('\n'), /aliases are expanded/],
    ['a flood of values', `nodes: [${'a,'.repeat(400_000)}]`, /200,000 words/],
  ];
  for (const [what, text, message] of faults) {
    it(`explains ${what}`, async () => {
      const error = await expectError('bad-cluster-file', () => parsed(text));
      expect(error.message).to.match(message);
    });
  }

  it('reads back what it writes', () => {
    const zone = fc.oneof(
      fc.constantFrom('no', '01', 'null', '1e3', '~', 'a: b', '#x'),
      fc.stringMatching(/^[!-~]{1,20}$/),
    );
    const host = fc.constantFrom('::1', 'redis-1.local', '10.0.0.1');
    fc.assert(
      fc.property(zone, host, fc.integer({ min: 1, max: 9999 }), (zone, host, n) => {
        const nodes = [{ address: { host, port: n }, zone, weight: n / 100 }];
        const spec = { shards: 1, replicas: 0, nodes };
        expect(parsed(formatClusterFile(clusterDocument(spec)))).to.eql(spec);
      }),
    );
  });

  it('gives a value or a clear error for any text', () => {
    const signs = [...'[]{}:,-&*!|>?#"\'\n\t%@', '!!pairs ', '!!set ', '!!binary ', '<<: ', '---'];
    const noise = fc.oneof(fc.string(), fc.string({ unit: fc.constantFrom(...signs) }));
    const damaged = fc
      .tuple(fc.nat(sample.length), fc.nat(20), noise)
      .map(([at, cut, put]) => sample.slice(0, at) + put + sample.slice(at + cut));
    fc.assert(
      fc.property(fc.oneof(damaged, noise, fc.json()), (text) => {
        try {
          expect(parsed(text).nodes).not.to.be.empty;
        } catch (error) {
          if (!(error instanceof RctError)) throw error;
          expect(error.message).to.match(/^c\.yaml, line \d+: /);
        }
      }),
      { numRuns: 1000 },
    );
  });

  it('ships a JSON Schema that is in step with the reader', () => {
    const shipped = JSON.parse(read('docs/cluster-file.schema.json'));
    expect(shipped).to.eql(clusterFileJsonSchema());
    const isValid = new Ajv().compile(shipped);
    expect(isValid(parse(sample))).to.equal(true);
    expect(isValid(parse(sample.replace('weight', 'wieght')))).to.equal(false);
  });
});
