import { expect } from 'chai';
import fc from 'fast-check';
import { narrowPattern, widenPattern } from '../../src/proxy/policy/event-patterns.js';
import { matchesGlob, tokensOf } from '../../src/proxy/policy/glob.js';

const matches = (pattern: string, text: string) => matchesGlob(tokensOf(pattern), text);
const textOf = (...units: string[]) => fc.string({ unit: fc.constantFrom(...units), maxLength: 5 });
const pattern = fc
  .tuple(
    fc.constantFrom('', '*', '__keyspace@0__:', '__keyspace@37__:', '__key*@?__:', '__key*__[^a]'),
    textOf('*******', '[a:]', '[^b]', '__:', ...'*?ab:\\[]-'),
  )
  .map((parts) => parts.join(''));

describe('patterns for keyspace events under a hashing policy', () => {
  it('are as the docs say', () => {
    expect(
      ['__keyspace@0__:*', '__keyspace@0__:user:*', '*:done', 'news:a'].map(widenPattern),
    ).to.eql(['__keyspace@0__:*', '__keyspace@0__:*******user:*', '*:*******done', 'news:a']);
  });

  it("tell what the client's pattern was", () => {
    fc.assert(
      fc.property(pattern, (given) => narrowPattern(widenPattern(given)) === given),
      { numRuns: 2000 },
    );
  });

  it('match the stored form of every channel that the client asked for', () => {
    let asked = 0;
    const key = textOf('a', 'b', ':', '__:').filter(Boolean);
    fc.assert(
      fc.property(pattern, fc.constantFrom(0, 37), key, (given, database, name) => {
        const head = `__keyspace@${database}__:`;
        if (matches(given, name)) expect(matches(widenPattern(given), name)).to.equal(true);
        if (!matches(given, head + name)) return;
        asked++;
        expect(matches(widenPattern(given), `${head}{r1000}${name}`)).to.equal(true);
      }),
      { numRuns: 5000 },
    );
    expect(asked).to.be.above(50);
  });
});
