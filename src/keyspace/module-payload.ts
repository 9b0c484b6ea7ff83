// A payload is a type, a value, two bytes of version and a CRC-64 of all that. The value of a module
// begins with a length byte and the module type's ID: nine letters of six bits, then its own version.
const MODULE_TYPE = 7;
const ID_OFFSET = 2;
const ID_LETTERS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_';
const TRAILER_BYTES = 10;
const OLDEST_VERSION = 9;
const POLYNOMIAL = 0x95ac9329ac4bc9b5n;

/** It is part of the server, and changes its format with it under one version of its own. */
export const VECTOR_SET = 'vectorset';

export function isModulePayload(payload: Buffer | undefined): boolean {
  return payload?.[0] === MODULE_TYPE;
}

/**
 * Gives a module's value the version of Redis 6, which every server reads. The module alone decides
 * what its value looks like, so the server's version means nothing to it. Others stay as they are.
 */
export function inOldestFormat(payload: Buffer): Buffer {
  if (!isModulePayload(payload) || typeOf(payload) === VECTOR_SET) return payload;
  const [copy, at] = [Buffer.from(payload), payload.length - TRAILER_BYTES];
  // The checksum is linear, so it changes by the checksum of what changes at the end.
  let change = BigInt(copy.readUInt16LE(at) ^ OLDEST_VERSION);
  for (let bit = 0; bit < 16; bit++) change = (change >> 1n) ^ ((change & 1n) * POLYNOMIAL);
  copy.writeUInt16LE(OLDEST_VERSION, at);
  copy.writeBigUInt64LE(copy.readBigUInt64LE(at + 2) ^ change, at + 2);
  return copy;
}

function typeOf(payload: Buffer): string {
  const id = payload.readBigUInt64BE(ID_OFFSET);
  const letter = (at: number): string =>
    ID_LETTERS.charAt(Number((id >> BigInt(58 - 6 * at)) & 63n));
  return Array.from({ length: 9 }, (_, at) => letter(at)).join('');
}
