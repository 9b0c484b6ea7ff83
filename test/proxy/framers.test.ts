import { expect } from 'chai';
import fc from 'fast-check';
import { LIMITS } from '../../src/proxy/limits.js';
import { ProtocolError } from '../../src/proxy/resp/frames.js';
import { ReplyFramer } from '../../src/proxy/resp/reply-framer.js';
import { argumentsOf, RequestFramer } from '../../src/proxy/resp/request-framer.js';
import { decode, encode } from '../../src/proxy/resp/value.js';
import { mangled } from '../support/fuzz.js';
import { encodeRequest } from '../support/proxy.js';

const RUNS = { numRuns: 500 };
const bytesOf = (text: string) => Buffer.from(text, 'latin1');
const textOf = (bytes: Buffer) => bytes.toString('latin1');
const blob = fc.string({ unit: fc.constantFrom(...'\r\n*$-:01a \0\xff'), maxLength: 14 });
const line = blob.map((text) => text.replace(/[\r\n]/g, ''));
const cuts = fc.array(fc.integer({ min: 1, max: 20 }), { maxLength: 60, size: 'max' });

function cut(text: string, sizes: number[]) {
  let at = 0;
  const pieces = [...sizes, Infinity].map((size) => text.slice(at, (at += size)));
  return pieces.filter(Boolean).map(bytesOf);
}

/** The requests, and last the reason if the framer refuses the rest. */
function requestsIn(text: string, sizes: number[] = []) {
  const framer = new RequestFramer();
  const frames: Buffer[] = [];
  const words = () => frames.map((frame) => argumentsOf(frame).map(textOf));
  try {
    cut(text, sizes).forEach((piece, index, all) => {
      framer.push(piece, 0);
      // A client that is held up has several chunks waiting.
      if (piece.length % 3 === 0 && index < all.length - 1) return;
      while (framer.next()) {
        const { buffer, count, keyStart, keyEnd } = framer;
        frames.push(framer.frame());
        if (count < 2) continue;
        expect(textOf(buffer.subarray(keyStart, keyEnd))).to.equal(words().at(-1)![1]);
      }
    });
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
    return [...words(), error.message];
  }
  // Whatever is passed on is in the one form that every server reads the same way.
  expect(frames).to.eql(words().map((request) => encodeRequest(request.map(bytesOf))));
  return words();
}

function repliesIn(text: string, sizes: number[] = []) {
  const framer = new ReplyFramer();
  const replies = [''];
  try {
    for (const piece of cut(text, sizes)) {
      for (let at = 0; at < piece.length;) {
        const end = framer.scan(piece, at);
        replies[replies.length - 1] += piece.toString('latin1', at, end < 0 ? undefined : end);
        if (end < 0) break;
        replies.push('');
        at = end;
      }
    }
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
    return [...replies.slice(0, -1), error.message];
  }
  return replies.slice(0, -1);
}

const { reply } = fc.letrec<{ reply: string }>((tie) => {
  const some = fc.array(tie('reply'), { maxLength: 3 });
  return {
    reply: fc.oneof(
      { maxDepth: 3 },
      fc.tuple(fc.constantFrom(...'+-:,#('), line).map(([type, text]) => `${type}${text}\r\n`),
      fc.constantFrom('_\r\n', '$-1\r\n', '*-1\r\n'),
      fc.tuple(fc.constantFrom(...'$=!'), blob).map(([t, s]) => `${t}${s.length}\r\n${s}\r\n`),
      fc.tuple(fc.constantFrom(...'*~>'), some).map(([t, s]) => `${t}${s.length}\r\n${s.join('')}`),
      some.map((values) => `%${values.length}\r\n${values.map((v) => `+k\r\n${v}`).join('')}`),
      fc.tuple(tie('reply'), tie('reply')).map(([fact, value]) => `|1\r\n+k\r\n${fact}${value}`),
    ),
  };
});

describe("the proxy's framer of requests", () => {
  it('finds the same requests wherever the bytes are cut', () => {
    const property = fc.property(fc.array(fc.array(blob, { minLength: 1 })), cuts, (all, sizes) => {
      const text = all.map((words) => textOf(encodeRequest(words.map(bytesOf)))).join('');
      expect(requestsIn(text, sizes)).to.eql(all);
    });
    fc.assert(property, RUNS);
  });

  it('reads or refuses damaged requests the same way wherever they are cut', () => {
    const samples = [
      '*2\r\n$3\r\nGET\r\n$1\r\nk\r\n*1\r\n$4\r\nPING\r\n',
      'SET "a\\x41" \'b\'\r\nPING\n',
    ];
    const property = fc.property(mangled(samples), cuts, (text, sizes) => {
      expect(requestsIn(text, sizes)).to.eql(requestsIn(text));
    });
    fc.assert(property, { numRuns: 2000 });
  });

  it('reads inline commands, and skips empty requests', () => {
    const text = '\r\n*0\r\n*-1\r\n set  "a\\x41\\n" \'b\\\'\' ""\nPING\r\n';
    expect(requestsIn(text)).to.eql([['set', 'aA\n', "b'", ''], ['PING']]);
  });

  it('refuses what is past a limit as soon as it is announced', () => {
    for (const [text, reason] of [
      [`*${LIMITS.requestArguments + 1}\r\n`, 'invalid multibulk length'],
      [`*1\r\n$${LIMITS.requestBytes}\r\n`, 'invalid bulk length'],
      [`*1\r\n$${'9'.repeat(30)}`, 'invalid bulk length'],
      ['*1\r\n$-1\r\n', 'invalid bulk length'],
      ['*1\r\n*1\r\n', "expected '$', got '*'"],
      ['x'.repeat(LIMITS.inlineBytes + 1), 'too big inline request'],
      ['GET "k\n', 'unbalanced quotes in request'],
    ]) {
      expect(requestsIn(text)).to.eql([reason]);
    }
  });
});

describe("the proxy's framer of replies", () => {
  it('finds the same replies wherever the bytes are cut', () => {
    const property = fc.property(fc.array(reply), cuts, (all, sizes) => {
      expect(repliesIn(all.join(''), sizes)).to.eql(all);
      expect(all.map((one) => textOf(encode(decode(bytesOf(one)))))).to.eql(all);
    });
    fc.assert(property, RUNS);
  });

  it('reads or refuses damaged replies the same way wherever they are cut', () => {
    const samples = [
      '*2\r\n$1\r\na\r\n%1\r\n+k\r\n_\r\n-ERR\r\n',
      '|1\r\n+a\r\n:1\r\n=5\r\ntxt:a\r\n',
    ];
    const property = fc.property(mangled(samples), cuts, (text, sizes) => {
      expect(repliesIn(text, sizes)).to.eql(repliesIn(text));
    });
    fc.assert(property, { numRuns: 2000 });
  });

  it('takes any depth', () => {
    const deep = `${'*1\r\n'.repeat(20_000)}:1\r\n`;
    expect(repliesIn(`${deep}+OK\r\n`)).to.eql([deep, '+OK\r\n']);
    expect(textOf(encode(decode(bytesOf(deep))))).to.equal(deep);
  });
});
