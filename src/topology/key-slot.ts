import { SLOT_COUNT } from './slots.js';

const OPEN_BRACE = 0x7b;
const CLOSE_BRACE = 0x7d;

// CRC-16/XMODEM, a byte at a time.
const CRC_TABLE = Uint16Array.from({ length: 256 }, (_, byte) => {
  let crc = byte << 8;
  for (let bit = 0; bit < 8; bit++) crc = crc & 0x8000 ? (crc << 1) ^ 0x1021 : crc << 1;
  return crc;
});

/** The slot of a key. A string stands for its UTF-8 bytes. */
export function keySlot(key: string | Uint8Array): number {
  if (typeof key === 'string') return slotOfAscii(key) ?? keySlot(Buffer.from(key));
  return keySlotAt(key, 0, key.length);
}

/** The slot of the key that lies between two places of `bytes`. It allocates nothing. */
export function keySlotAt(bytes: Uint8Array, start: number, end: number): number {
  let crc = 0;
  for (let at = start; at < end; at++) {
    const byte = bytes[at] ?? 0;
    if (byte === OPEN_BRACE) return slotOfTagAt(bytes, at + 1, end) ?? slotAt(bytes, start, end);
    crc = withByte(crc, byte);
  }
  return crc % SLOT_COUNT;
}

function slotOfTagAt(bytes: Uint8Array, start: number, end: number): number | undefined {
  let close = start;
  while (close < end && bytes[close] !== CLOSE_BRACE) close++;
  return close > start && close < end ? slotAt(bytes, start, close) : undefined;
}

function slotAt(bytes: Uint8Array, start: number, end: number): number {
  let crc = 0;
  for (let at = start; at < end; at++) crc = withByte(crc, bytes[at] ?? 0);
  return crc % SLOT_COUNT;
}

/** What stands between the first `{` and the next `}`, unless that is nothing. */
export function hashTag(key: Uint8Array): Uint8Array | undefined {
  const open = key.indexOf(OPEN_BRACE);
  const close = open < 0 ? -1 : key.indexOf(CLOSE_BRACE, open);
  return close > open + 1 ? key.subarray(open + 1, close) : undefined;
}

/** The slot of exactly these bytes, whatever braces they hold. */
export function slotOfBytes(bytes: Uint8Array): number {
  return slotAt(bytes, 0, bytes.length);
}

// Most keys are ASCII, and encoding one would cost more than hashing it.
function slotOfAscii(key: string): number | undefined {
  const open = key.indexOf('{');
  const close = open < 0 ? -1 : key.indexOf('}', open);
  const tagged = close > open + 1;
  const end = tagged ? close : key.length;
  let crc = 0;
  for (let index = tagged ? open + 1 : 0; index < end; index++) {
    const code = key.charCodeAt(index);
    if (code > 0x7f) return undefined;
    crc = withByte(crc, code);
  }
  return crc % SLOT_COUNT;
}

function withByte(crc: number, byte: number): number {
  return ((crc << 8) & 0xffff) ^ (CRC_TABLE[(crc >> 8) ^ byte] ?? 0);
}
