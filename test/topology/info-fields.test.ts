import { expect } from 'chai';
import { InfoFields } from '../../src/topology/info-fields.js';

describe('the fields of INFO', () => {
  const rows = ['first:1', '# Note:x', 'async_loading:1', 'path:/loading:2', 'loading:0', 'empty:'];
  rows.push('zone:a\u001bb', 'slave_priority:9', 'slave1:ip=::1', 'db0:keys=1', 'db12:keys=2');

  for (const ending of ['\r\n', '\n']) {
    const fields = new InfoFields(rows.join(ending));

    it(`are found by their whole names, between ${JSON.stringify(ending)}`, () => {
      const names = ['first', 'loading', 'empty', 'zone', 'db12', 'priority', 'db1'];
      const values = ['1', '0', '', 'a\\x1bb', 'keys=2', undefined, undefined];
      expect(names.map((name) => fields.get(name))).to.deep.equal(values);
      expect(fields.keys()).to.have.length(rows.length - 1);
      for (const [name, value] of fields) expect(fields.get(name)).to.equal(value);
      expect(fields.numbered('db').join(' ')).to.equal('0,keys=1 12,keys=2');
      expect(fields.numbered('slave')).to.deep.equal([[1, 'ip=::1']]);
    });
  }
});
