import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { readApplyInput } from '../../src/formats/apply-input.js';
import { formatPlanFile, parsePlanFile } from '../../src/formats/plan-file.js';
import { planOf, type Step } from '../../src/planning/plan.js';
import { planRemainder } from '../../src/planning/saved/remainder.js';
import { SlotSet } from '../../src/topology/slots.js';
import { tempDir } from '../support/cleanup.js';
import { expectError } from '../support/errors.js';
import { fakeTopology, idOf } from '../support/fake-topology.js';
import { fuzz, mangled } from '../support/fuzz.js';

const sample = readFileSync(new URL('../../fixtures/plan-v1.json', import.meta.url), 'utf8');
const parsed = (text: string) => parsePlanFile(text, 'plan.json');
const topology = fakeTopology([
  { name: 'a', host: '127.0.0.1', slots: '0-16383' },
  { name: 'b', host: '127.0.0.2', replicaOf: 'a' },
  { name: 'c', host: '127.0.0.3', unjoined: true },
]);

describe('the file of a saved plan', () => {
  it('opens the sample of version 1, which still runs', () => {
    const { steps } = planRemainder(parsed(sample), topology);
    expect(steps.map(({ kind }) => kind).join(' ')).to.equal(
      'copy-functions join move-slots failover remove',
    );
    expect(steps[4]).to.eql({ kind: 'remove', node: idOf('a'), shutdown: false });
  });

  it('opens the sample of version 2, and writes that version only for a plan that needs it', () => {
    const text = readFileSync(new URL('../../fixtures/plan-v2.json', import.meta.url), 'utf8');
    const plan = planRemainder(parsed(text), topology);
    expect(plan.steps[0]).to.eql({
      kind: 'copy-users',
      copies: [{ node: idOf('c'), users: ['app'] }],
    });
    const versionOf = (steps) => JSON.parse(formatPlanFile({ ...plan, steps }, topology)).version;
    expect([plan.steps, plan.steps.slice(1)].map(versionOf)).to.eql([2, 1]);
  });

  it('reads back repairs, and nodes that have no address', () => {
    const lost = fakeTopology([
      { name: 'a', host: '::1', slots: '0' },
      { name: 'b', host: '', dead: true },
    ]);
    const steps: Step[] = [
      {
        kind: 'repair',
        repair: { kind: 'own-slots', node: idOf('a'), slots: SlotSet.parse('1-2,9') },
      },
      { kind: 'remove', node: idOf('b'), shutdown: false },
    ];
    expect(parsed(formatPlanFile(planOf('fix', lost, { steps }), lost)).steps).to.eql(steps);
  });

  const faults: [string, string, RegExp][] = [
    ['a later version', sample.replace('"version": 1', '"version": 3'), /only versions 1 and 2/],
    ['a cut', sample.slice(0, 300), /may be incomplete/],
    ['an unknown step', sample.replace('"join"', '"flush"'), /"steps.1.kind"/],
    ['an unknown field', sample.replace('"mode"', '"x": 1, "mode"'), /"steps.3.x"/],
    [
      'a node that is not listed',
      sample.replace('"node": "127.0.0.2', '"node": "127.0.0.9'),
      /not a node of this plan/,
    ],
    ['an unknown role', sample.replace('"primary"', '"master"'), /must be primary or replica/],
    ['a missing field', sample.replace('"notes": [],', ''), /"notes" is not valid: it is missing/],
    ['a comma too many', sample.replace('"version": 1,', '"version": 1,,'), /JSON at line 3/],
    ['a slot out of range', sample.replace('0-16383', '0-16384'), /write slots like/],
    [
      'deep nesting',
      sample.replace('"notes": []', `"notes": ${'['.repeat(1e5)}${']'.repeat(1e5)}`),
      /16 levels/,
    ],
  ];
  for (const [what, text, message] of faults) {
    it(`explains ${what}`, async () => {
      expect((await expectError('bad-plan-file', () => parsed(text))).message).to.match(message);
    });
  }

  it('gives a plan or a clear error for any text', () => {
    fuzz(mangled([sample]), (text) => planRemainder(parsed(text), topology));
  });

  it('is told from a cluster file by its content, in any encoding', async () => {
    const read = (content: string | Buffer) => {
      const path = join(tempDir(), 'input.yaml');
      writeFileSync(path, content);
      return readApplyInput(path);
    };
    expect(await read(Buffer.from(`\ufeff${sample}`, 'utf16le'))).to.eql({ saved: parsed(sample) });
    expect(await read('{"version": 1, "replicas": 0, "nodes": ["a:1"]}')).to.have.key('spec');
    expect((await expectError('bad-cluster-file', read(' \n'))).message).to.include('is empty');
    await expectError('file-too-large', read('#'.repeat(1024 * 1024 + 1)));
  });
});
