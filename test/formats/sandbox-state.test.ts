import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import fc from 'fast-check';
import { RctError } from '../../src/errors/rct-error.js';
import { parseSandboxState } from '../../src/formats/sandbox-state.js';
import { expectError } from '../support/errors.js';

const sample = readFileSync(
  new URL('../../fixtures/sandbox-state-v1.json', import.meta.url),
  'utf8',
);
const parse = (text: string) => parseSandboxState(text, 'sandbox.json');

describe("a sandbox's state", () => {
  it('reads version 1', () => {
    const state = parse(sample);
    expect(state).to.include({ ready: true, shards: 3, replicas: 1, spare: 1 });
    expect(state.nodes[1]).to.nested.include({ host: '127.0.0.2', 'process.port': 17123 });
  });

  it('refuses a later version, and whatever would make down reach beyond the sandbox', async () => {
    const cases = [
      ['"version": 1', '"version": 2', 'has version 2'],
      ['"node-1"', '"../node-1"', 'nodes.0.name'],
      ['"pid": 12398', '"pid": -1', 'nodes.0.process.pid'],
      ['"127.0.0.1"', '"example.invalid"', 'nodes.0.host'],
    ];
    for (const [good, bad, cause] of cases) {
      const error = await expectError('bad-file', () => parse(sample.replace(good, bad)));
      expect(error.message).to.include(cause);
    }
  });

  it('gives a state or an error for any text', () => {
    const damaged = fc
      .tuple(fc.nat(sample.length), fc.nat(20), fc.string())
      .map(([at, cut, text]) => sample.slice(0, at) + text + sample.slice(at + cut));
    fc.assert(
      fc.property(fc.oneof(fc.json(), damaged), (text) => {
        try {
          return parse(text).version === 1;
        } catch (error) {
          return error instanceof RctError;
        }
      }),
    );
  });
});
