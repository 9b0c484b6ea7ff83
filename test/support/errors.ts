import { expect } from 'chai';
import { RctError } from '../../src/errors/rct-error.js';

/** Asserts that the work fails with this error code, and gives the error. */
export async function expectError(code: string, work: Promise<unknown> | (() => unknown)) {
  try {
    await (typeof work === 'function' ? work() : work);
  } catch (error) {
    if (!(error instanceof RctError)) throw error;
    expect(error.code, error.message).to.equal(code);
    return error;
  }
  return expect.fail(`expected the error ${code}`);
}
