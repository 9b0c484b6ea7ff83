import { expect } from 'chai';
import fc from 'fast-check';
import { renderReply, replyToJson } from '../../src/cli/render/reply.js';

describe('replies', () => {
  it('are laid out as nested, numbered lists', () => {
    const reply = [Buffer.from('a"b'), [7, null, []], new Error('ERR no'), Buffer.of(255)];
    expect(renderReply(reply).split('\n')).to.deep.equal([
      '1) "a\\"b"',
      '2) 1) (integer) 7',
      '   2) (nil)',
      '   3) (empty array)',
      '3) (error) ERR no',
      '4) "\\xff"',
    ]);
  });

  it('keep every byte in JSON, and send no control character to a terminal', () => {
    const text = fc.string({ unit: 'binary' }).map((value) => Buffer.from(value));
    fc.assert(
      fc.property(
        fc.oneof(
          text,
          fc.uint8Array().map((array) => Buffer.from(array)),
        ),
        (bytes) => {
          const json = JSON.parse(JSON.stringify(replyToJson(bytes)));
          const back = json.base64 ? Buffer.from(json.base64, 'base64') : Buffer.from(json);
          expect(back.equals(bytes)).to.be.true;
          expect(renderReply(bytes).replaceAll('\n', '')).not.to.match(/\p{Cc}/u);
        },
      ),
    );
  });
});
