const MAGIC = 'HYLL';
const HEADER_BYTES = 16;
const REGISTERS = 16384;
const REGISTER_BITS = 6;
const DENSE_BYTES = HEADER_BYTES + (REGISTERS * REGISTER_BITS) / 8;
const [DENSE, SPARSE] = [0, 1];

/** A sparse one with two bytes for each register. */
export const LONGEST_HYPERLOGLOG = HEADER_BYTES + 2 * REGISTERS;

/**
 * One form for all HyperLogLogs with the same registers: dense, and without the cached count, which
 * PFCOUNT rewrites. Any other string comes back as it is.
 */
export function plainHyperLogLog(bytes: Buffer): Buffer {
  // The first byte spares nearly every string the rest.
  if (bytes[0] !== 0x48 || bytes.length <= HEADER_BYTES) return bytes;
  if (bytes.toString('latin1', 0, 4) !== MAGIC || bytes.readUIntBE(5, 3) !== 0) return bytes;
  const plain = Buffer.alloc(DENSE_BYTES);
  plain.write(MAGIC);
  if (bytes[4] === DENSE && bytes.length === DENSE_BYTES) {
    bytes.copy(plain, HEADER_BYTES, HEADER_BYTES);
    return plain;
  }
  return bytes[4] === SPARSE && expand(bytes, plain) ? plain : bytes;
}

/** Says whether the runs covered the registers exactly. */
function expand(sparse: Buffer, dense: Buffer): boolean {
  let register = 0;
  for (let at = HEADER_BYTES; at < sparse.length;) {
    const code = sparse.readUInt8(at++);
    // 00xxxxxx and 01xxxxxx yyyyyyyy are runs of zeros, and 1vvvvvxx is a run of one value.
    if (code < 0x40) register += code + 1;
    else if (code < 0x80) register += (code & 0x3f) * 256 + (sparse[at++] ?? REGISTERS) + 1;
    else {
      const end = register + (code & 3) + 1;
      if (end > REGISTERS) return false;
      for (; register < end; register++) setRegister(dense, register, ((code >> 2) & 0x1f) + 1);
    }
  }
  return register === REGISTERS;
}

function setRegister(dense: Buffer, register: number, value: number): void {
  const bit = register * REGISTER_BITS;
  const at = HEADER_BYTES + (bit >> 3);
  const width = Math.min(2, dense.length - at);
  dense.writeUIntLE(dense.readUIntLE(at, width) | (value << (bit & 7)), at, width);
}
