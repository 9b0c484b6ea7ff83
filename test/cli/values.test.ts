import { expect } from 'chai';
import {
  addressRule,
  duration,
  parseValue,
  percentage,
  wholeNumber,
  zoneRule,
  type ValueSchema,
} from '../../src/cli/values.js';
import { expectError } from '../support/errors.js';
import { fuzz, mangled } from '../support/fuzz.js';

const CASES: [string, ValueSchema<unknown>, Record<string, unknown>, string[]][] = [
  [
    'a duration',
    duration,
    { '500ms': 500, ' 1.5 S': 1500, '5m': 3e5, '2 hours': 72e5 },
    ['30', '0s', '-1s', '25d', '1.2.3s', '5 parsecs'],
  ],
  [
    'a whole number',
    wholeNumber(1, 10),
    { ' 10': 10, '01': 1 },
    ['0', '11', '1.0', '1e1', '0x1', ''],
  ],
  [
    'a large number',
    wholeNumber(1, 1e7),
    { '16,384': 16_384, '1,000,000': 1e6 },
    ['1,00', '1,0000', '1.000', ',100', '0,100'],
  ],
  [
    'a percentage',
    percentage,
    { '.5': 0.5, '2.': 2, '5%': 5 },
    ['%', '-1', '1,5', 'NaN', 'Infinity', '101', '.'],
  ],
  [
    'a zone rule',
    zoneRule,
    { 'DB = eu=1': { host: 'db', zone: 'eu=1' }, '[::1]:7=é': { host: '::1', port: 7, zone: 'é' } },
    ['db', 'db=', '=a', '7000=a', 'db=\x1b'],
  ],
  [
    'an address rule',
    addressRule,
    { 'a:1=b:2': { announced: { host: 'a', port: 1 }, reachable: { host: 'b', port: 2 } } },
    ['a', 'a=b:2', 'a:1=', 'a:1=7000', 'a:0=b:1'],
  ],
];

for (const [title, schema, good, bad] of CASES) {
  const parse = (text: string) => parseValue(schema, text, '--flag');

  describe(`${title} in a flag`, () => {
    it('is read in each spelling', () => {
      for (const [text, value] of Object.entries(good)) expect(parse(text)).to.deep.equal(value);
    });

    it('is refused by the name of its flag', async () => {
      for (const text of [...bad, '9'.repeat(1e6)]) {
        expect((await expectError('bad-usage', () => parse(text))).message).to.match(
          /^--flag .{1,110}$/,
        );
      }
    });

    it('gives a value or an error for any text', () => {
      fuzz(mangled(Object.keys(good)), parse, (value) =>
        expect(JSON.stringify(value)).not.to.include('null'),
      );
    });
  });
}
