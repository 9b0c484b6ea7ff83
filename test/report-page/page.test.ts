import { expect } from 'chai';
import fc from 'fast-check';
import { reportPage, surveyDocument } from '../../src/cli/render/report.js';
import { stackedPaths } from '../../src/report-page/charts.js';
import { looksLikeReport } from '../../src/report-page/page.js';
import { SlotSet } from '../../src/topology/slots.js';
import type { FakeNode } from '../support/fake-topology.js';
import { changed, MARKUP, pairs, SCENES, surveyOf } from '../support/report-scenes.js';

const pageWith = (changes: Record<string, Partial<FakeNode>>) =>
  reportPage(surveyOf(changed(pairs(3, 3), changes)));
const warningsOf = (page: string) =>
  page.match(/Shards? [\d, and]+ ha(s|ve)(?= no synced copy)/g) ?? [];

describe('the report page', () => {
  it('knows its own pages', () => {
    expect(looksLikeReport(pageWith({}).slice(0, 200))).to.equal(true);
  });

  it('marks the shards whose copies would all fail together', () => {
    expect(warningsOf(pageWith({}))).to.eql([]);
    expect(warningsOf(pageWith({ r1: { host: '127.0.1.2' } }))).to.eql(['Shard 2 has']);
    expect(warningsOf(pageWith({ p0: { zone: 'a' }, r0: { zone: 'a' } }))).to.eql(['Shard 1 has']);
    const unsynced = { info: { master_link_status: 'down' } };
    expect(warningsOf(pageWith({ r2: unsynced }))).to.eql(['Shard 3 has']);
    expect(warningsOf(pageWith({ p1: { dead: true }, r1: unsynced }))).to.eql(['Shard 2 has']);
  });

  it('shows nodes that are in no shard', () => {
    const strays = [
      { name: 'ghost', host: '127.0.9.1', dead: true },
      { name: 'chained', host: '127.0.9.2', replicaOf: 'r0' },
    ];
    const page = reportPage(surveyOf([...pairs(3, 3), ...strays]));
    expect(page.split('>In no shard<')[1]).to.include('127.0.9.1:').and.include('127.0.9.2:');
  });

  it('has every finding, and no figure that is not a number', () => {
    for (const [name, scene] of Object.entries(SCENES)) {
      const survey = scene();
      const page = reportPage(survey);
      const { findings, gaps } = surveyDocument(survey) as any;
      expect(page.split('class="notice"').length - 1, name).to.equal(findings.length + gaps.length);
      expect(/NaN|undefined|Infinity|\[object/.exec(page)?.[0], name).to.equal(undefined);
      expect(page.length, name).to.be.below(250_000);
    }
  });

  it('has the same elements whatever the names are, and no character that hides text', () => {
    const pageOf = (text: string, key: Uint8Array) =>
      reportPage(
        surveyOf(changed(pairs(3, 3), { p0: { zone: `z${text.replace(/[\r\n]/g, '')}` } }), {
          largestKeys: [
            { key: Buffer.from(key), type: text, database: 0, slot: 1, memoryBytes: 9 },
          ],
          gaps: [{ code: 'keys-unread', nodes: [], message: text, remedies: [`r${text}`] }],
        }),
      );
    const tagsOf = (page: string) =>
      page
        .replace(/<[a-z][^>"]*("[^"]*"[^>"]*)*>/g, (tag) => tag.replace(/"[^"]*"/g, ''))
        .match(/<[^>]*>/g);
    const plain = tagsOf(pageOf('a', Buffer.from('a')));
    const piece = fc.oneof(
      fc.string({ unit: 'binary' }),
      fc.constantFrom(MARKUP, '\u202e', '\0', '<!--'),
    );
    const text = fc.array(piece).map((pieces) => pieces.join(''));
    const key = fc.oneof(
      fc.uint8Array(),
      text.map((name) => Buffer.from(name)),
    );
    fc.assert(
      fc.property(text, key, (text, key) => {
        const page = pageOf(text, key);
        expect(tagsOf(page)).to.eql(plain);
        expect(page.replaceAll('\n', '')).not.to.match(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/u);
      }),
      { numRuns: 40 },
    );
  });

  it('stacks the shares of scattered slots', () => {
    const pathOf = stackedPaths();
    expect(pathOf(SlotSet.parse('0-31'))).to.equal('M0 1.000h128V0.750H0z');
    expect(pathOf(SlotSet.parse('32-191'))).to.equal(
      'M0 0.750h128V0.000H0zM128 1.000h128V0.500H128z',
    );
  });
});
