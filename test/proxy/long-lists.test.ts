import { expect } from 'chai';
import { execa } from 'execa';
import fc from 'fast-check';
import { distinctOf, editInSlices } from '../../src/proxy/resp/long-lists.js';
import { encodeRequest as listOf } from '../support/proxy.js';

describe('long lists in the proxy', () => {
  it('keeps the first of each name', () => {
    const name = fc.string({ unit: fc.constantFrom('a', '$', '1', '\r\n'), maxLength: 3 });
    const property = fc.property(fc.array(fc.array(name)), (lists) => {
      expect(distinctOf(lists.map(listOf))).to.eql(listOf([...new Set(lists.flat())]));
    });
    fc.assert(property);
  });

  it('edits every element once, and passes an error on', () => {
    const same = (frame: Buffer) => frame;
    for (const frame of [listOf([]), listOf([...Array(9000).keys()]), Buffer.from('-ERR\r\n')]) {
      expect(editInSlices(frame, same).equals(frame)).to.equal(true);
    }
  });

  it('takes half a million names in a small heap', async () => {
    const source = new URL('../../src/proxy/resp/long-lists.ts', import.meta.url);
    const script = `
      const { distinctOf } = await import(${JSON.stringify(source)});
      const list = Buffer.alloc(9 + 5e5 * 12);
      let at = list.write('*500000\\r\\n');
      for (let name = 1e5; name < 6e5; name++) at += list.write('$6\\r\\n' + name + '\\r\\n', at);
      console.log(distinctOf([list, list]).equals(list));`;
    const flags = ['--import=tsx/esm', '--max-old-space-size=48', '--input-type=module'];
    expect((await execa(process.execPath, [...flags, '-e', script])).stdout).to.equal('true');
  });
});
