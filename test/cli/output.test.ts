import { expect } from 'chai';
import { wrap } from '../../src/cli/output.js';

const terminal = { isTTY: true, columns: 40 } as NodeJS.WriteStream;

describe('prose on a terminal', () => {
  it('gives a suggested command a whole line, however long', () => {
    const command = 'rct reshard 127.0.0.1:7000 --to 127.0.0.1:7001 --range 0-99';
    expect(wrap(`Do the rest: ${command}`, 2, terminal)).to.equal(`Do the rest:\n  ${command}`);
  });

  it('keeps a label with what follows it', () => {
    const text = 'Error: rct del-node needs NODE.\nSee: rct del-node --help';
    expect(wrap(text, 0, terminal)).to.equal(text);
  });
});
