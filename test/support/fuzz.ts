import fc from 'fast-check';
import { RctError } from '../../src/errors/rct-error.js';

/** Text that is nearly right: these samples, with a piece cut out or put in. */
export function mangled(samples: string[]) {
  const junk = fc.oneof(
    fc.string({ unit: 'binary', maxLength: 4 }),
    fc.constantFrom(...' ,:@-[]%=/.\r\n\0', '', '99999', '__proto__', '://'),
  );
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(6), junk), { maxLength: 3 });
  return fc.tuple(fc.constantFrom(...samples), edits).map(([sample, list]) =>
    list.reduce((text, [place, cut, insert]) => {
      const at = place % (text.length + 1);
      return text.slice(0, at) + insert + text.slice(at + cut);
    }, sample),
  );
}

/** Every input gives a value that passes `check`, or an RctError. */
export function fuzz<Input, Value>(
  inputs: fc.Arbitrary<Input>,
  parse: (input: Input) => Value,
  check: (value: Value) => unknown = () => undefined,
) {
  const property = fc.property(inputs, (input) => {
    try {
      check(parse(input));
    } catch (error) {
      if (!(error instanceof RctError)) throw error;
    }
  });
  fc.assert(property, { numRuns: 1000 });
}
