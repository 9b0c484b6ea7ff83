import { expect } from 'chai';
import fc from 'fast-check';
import { renderInfo } from '../../src/cli/render/info.js';
import { renderJunit } from '../../src/cli/render/junit.js';
import { renderPrometheus } from '../../src/cli/render/prometheus.js';
import { diagnose } from '../../src/diagnosis/diagnose.js';
import { finding } from '../../src/diagnosis/finding.js';
import { outagesOf } from '../../src/diagnosis/outages.js';
import { printable } from '../../src/text/wording.js';
import { summarizeCluster, summarizeShards } from '../../src/topology/summary.js';
import { fakeTopology } from '../support/fake-topology.js';
import { parseMetrics, parseXml } from '../support/report-parsers.js';

const awkward = fc
  .array(fc.constantFrom(...'<>&"\'\\{},= n\n\0\x1bé😀', ']]>', '\uffff', '\ud800'), {
    minLength: 1,
  })
  .map((pieces) => pieces.join(''));

describe('the JUnit report', () => {
  it('is well-formed whatever a message holds, and keeps its text', () => {
    fc.assert(
      fc.property(awkward, (text) => {
        const found = finding('open-slot', { problem: text, effect: '.', remedy: text });
        const failure = parseXml(renderJunit([found], false)).find(
          ({ name }) => name === 'failure',
        );
        const expected = printable(found.message).replace(/[\uffff\p{Cs}]/gu, '\ufffd');
        expect(failure?.attributes.message).to.equal(expected);
      }),
    );
  });

  it('fails a warning only when strict, and its totals match its cases', () => {
    const findings = diagnose({ topology: fakeTopology([{ name: 'a', slots: '1-16383' }]) });
    for (const [strict, failures] of [
      [false, 1],
      [true, 3],
    ] as const) {
      const elements = parseXml(renderJunit(findings, strict));
      const total = (tag: string) => `${elements.filter(({ name }) => name === tag).length}`;
      expect(total('failure')).to.equal(`${failures}`);
      expect(elements[1].attributes).to.include({
        tests: total('testcase'),
        failures: `${failures}`,
      });
    }
  });
});

describe('the Prometheus report', () => {
  it('keeps any zone name as a label', () => {
    fc.assert(
      fc.property(awkward, (text) => {
        const topology = fakeTopology([
          { name: 'a', slots: '0-16383', zone: `z${printable(text)}z` },
        ]);
        const [shards, outages] = [summarizeShards(topology), outagesOf(topology)];
        const metrics = parseMetrics(
          renderPrometheus({ ok: true, findings: [], shards, outages, unchecked: [] }),
        );
        expect(metrics.rct_node_up[0].labels.zone).to.equal(topology.nodes[0].zone);
        expect(metrics.rct_outage_survivable[0].value).to.equal('0');
      }),
    );
  });
});

describe('the info report', () => {
  it('shows gaps, open slots, shared cells and replicas with no primary', () => {
    const topology = fakeTopology([
      { name: 'a', slots: '0-8300', migrating: { 300: 'b' } },
      { name: 'b', slots: '8301-16382' },
      { name: 'lost', replicaOf: 'gone' },
    ]);
    const text = renderInfo(summarizeCluster(topology));
    expect(text).to.match(/^127\.1\.0\.0:7000 +#{16}\+\.{15} +0-8300$/m);
    expect(text).to.match(/^127\.1\.0\.1:7001 +\.{16}\+#{14}\+ +8301-16382$/m);
    expect(text).to.match(/^no owner +\.{31}\+ +16383$/m);
    expect(text).to.match(/^open +\+\.{31} +300$/m);
    expect(text, 'a label that a reshard could move').not.to.match(/^[A-Z] /m);
    expect(text).to.match(/127\.1\.0\.2:7002 .* no primary/);
  });
});
