import { createHash, hash, type Hash } from 'node:crypto';

/** A digest is the first 52 bits of a SHA-256, so that a number holds it and a sum of two. */
const DIGEST_LIMIT = 2 ** 52;

/** The sum of a group of digests does not depend on their order. */
export function addDigests(a: number, b: number): number {
  const sum = a + b;
  return sum < DIGEST_LIMIT ? sum : sum - DIGEST_LIMIT;
}

const GATHERED_BYTES = 2048;

/** Hashes what it is given. Short input is gathered for one call, which is far cheaper. */
export class Hasher {
  private readonly gathered = Buffer.allocUnsafe(GATHERED_BYTES);
  private length = 0;
  private running?: Hash;

  /** As a big-endian double. */
  number(value: number): this {
    if (this.length + 8 > GATHERED_BYTES) this.spill();
    this.length = this.gathered.writeDoubleBE(value, this.length);
    return this;
  }

  /** With its length first, so that "ab", "c" differs from "a", "bc". */
  item(bytes: Uint8Array): this {
    return this.number(bytes.length).raw(bytes);
  }

  raw(bytes: Uint8Array): this {
    if (this.length + bytes.length > GATHERED_BYTES) this.spill().update(bytes);
    else {
      this.gathered.set(bytes, this.length);
      this.length += bytes.length;
    }
    return this;
  }

  /** Gives the digest, and starts afresh. */
  finish(): number {
    const bytes = this.running
      ? this.spill().digest('binary')
      : hash('sha256', this.gathered.subarray(0, this.length), 'binary');
    this.running = undefined;
    this.length = 0;
    let digest = 0;
    for (let index = 0; index < 6; index++) digest = digest * 256 + bytes.charCodeAt(index);
    return digest * 16 + (bytes.charCodeAt(6) >> 4);
  }

  private spill(): Hash {
    this.running ??= createHash('sha256');
    this.running.update(this.gathered.subarray(0, this.length));
    this.length = 0;
    return this.running;
  }
}
