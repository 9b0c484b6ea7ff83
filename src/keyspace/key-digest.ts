import { addDigests, Hasher } from './hasher.js';
import { LONGEST_HYPERLOGLOG, plainHyperLogLog } from './hyperloglog.js';
import type { HashField, Piece } from './read-value.js';
import type { VectorPiece } from './read-vectors.js';
import { Repeats } from './repeats.js';

/**
 * Saved fingerprints depend on every byte that is hashed here, so a change needs a new version.
 * Version 1 takes a HyperLogLog as its bytes, and a vector set as its payload.
 */
export type DigestVersion = 1 | 2;
export const DIGEST_VERSION = 2;

/** A key, or a hash field that expires by itself, reduced to a number. */
export interface Digested {
  readonly kind: 'key' | 'field';
  readonly slot: number;
  readonly digest: number;
  /** When it will be gone, in milliseconds since 1970. Infinity if it stays. */
  readonly expiresAt: number;
}

export interface KeyIdentity {
  readonly database: number;
  readonly key: Buffer;
  readonly slot: number;
  readonly type: string;
  readonly expiresAt: number;
}

const STREAM_TAGS = { entry: 1, state: 2, group: 3, pending: 4 };
const NO_BYTES = Buffer.of();
const elementHasher = new Hasher();
const typeNames = new Map<string, Buffer>();

/** Digests a key's database, name, type, value and whether it expires, however the value is cut. */
export class KeyDigest {
  /** Of the elements that have no order. */
  private sum = 0;
  private repeats?: Repeats;
  private isWhole = false;
  private lastFieldExpiry?: number;
  /** The start of a string, held back for as long as it may be a whole HyperLogLog. */
  private start?: Buffer;

  /** `hasher` is this key's alone until `finish`. */
  constructor(
    private readonly identity: KeyIdentity,
    private readonly hasher: Hasher,
    private readonly emit: (digested: Digested) => void,
    version: DigestVersion = DIGEST_VERSION,
  ) {
    if (version > 1 && identity.type === 'string') this.start = NO_BYTES;
    this.identify(hasher);
  }

  /** For a value that came in one reply, and so has no repeats. */
  finishWith(whole: Piece): void {
    this.isWhole = true;
    this.add(whole);
    this.finish();
  }

  add(piece: Piece | VectorPiece): void {
    const { hasher } = this;
    switch (piece.kind) {
      case 'string':
        this.addBytes(piece.bytes);
        break;
      case 'list':
        for (const item of piece.items) hasher.item(item);
        break;
      case 'set':
        for (const member of piece.members) this.addUnordered(elementHasher.item(member).finish());
        break;
      case 'zset':
        // Some encodings keep the sign of a zero, and others do not.
        for (const [member, score] of piece.members) hasher.item(member).number(score + 0);
        break;
      case 'hash':
        for (const field of piece.fields) this.addField(field);
        break;
      case 'vector-settings':
        for (const setting of piece.settings) hasher.item(Buffer.from(setting));
        break;
      case 'vectors':
        for (const { name, vector, scales, attributes } of piece.elements) {
          hasher.item(name).item(vector).item(attributes);
          for (const scale of scales) hasher.number(scale);
        }
        break;
      // Of a stream, counters and idle times are left out: versions and replicas differ in them.
      case 'stream-entries':
        for (const { id, fields } of piece.entries) {
          hasher.number(STREAM_TAGS.entry).item(Buffer.from(id)).number(fields.length);
          for (const field of fields) hasher.item(field);
        }
        break;
      case 'stream-state':
        hasher.number(STREAM_TAGS.state).item(Buffer.from(piece.lastId));
        break;
      case 'stream-group':
        hasher.number(STREAM_TAGS.group).item(piece.group).item(Buffer.from(piece.lastDeliveredId));
        hasher.number(piece.consumers.length);
        for (const consumer of piece.consumers) hasher.item(consumer);
        break;
      case 'stream-pending':
        for (const { id, consumer } of piece.pending) {
          hasher.number(STREAM_TAGS.pending).item(Buffer.from(id)).item(consumer);
        }
    }
  }

  finish(): void {
    const { slot, expiresAt } = this.identity;
    if (this.start) this.hasher.raw(plainHyperLogLog(this.start));
    const digest = this.hasher.number(this.sum).finish();
    // A hash goes with its last field.
    const end = Math.min(expiresAt, this.lastFieldExpiry ?? Infinity);
    this.emit({ kind: 'key', slot, digest, expiresAt: end });
  }

  private addBytes(bytes: Buffer): void {
    const all = this.start?.length ? Buffer.concat([this.start, bytes]) : bytes;
    this.start = this.start && all.length <= LONGEST_HYPERLOGLOG ? all : undefined;
    if (!this.start) this.hasher.raw(all);
  }

  /** A field that expires stands alone, so that its hash is the same with it and after it. */
  private addField({ name, value, expiresAt = Infinity }: HashField): void {
    this.lastFieldExpiry = Math.max(this.lastFieldExpiry ?? 0, expiresAt);
    if (expiresAt === Infinity) {
      this.addUnordered(elementHasher.item(name).item(value).finish());
      return;
    }
    const digest = this.identify(elementHasher).item(name).item(value).finish();
    const { slot, expiresAt: keyExpiresAt } = this.identity;
    this.emit({ kind: 'field', slot, digest, expiresAt: Math.min(expiresAt, keyExpiresAt) });
  }

  private addUnordered(digest: number): void {
    if (!this.isWhole && (this.repeats ??= new Repeats()).isRepeat(digest)) return;
    this.sum = addDigests(this.sum, digest);
  }

  private identify(hasher: Hasher): Hasher {
    const { database, key, type, expiresAt } = this.identity;
    let typeName = typeNames.get(type);
    if (!typeName) typeNames.set(type, (typeName = Buffer.from(type)));
    return hasher
      .number(database)
      .item(key)
      .item(typeName)
      .number(Number(expiresAt < Infinity));
  }
}
