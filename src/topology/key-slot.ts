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
  const bytes = typeof key === 'string' ? Buffer.from(key) : key;
  return slotOfBytes(hashTag(bytes) ?? bytes);
}

/** What stands between the first `{` and the next `}`, unless that is nothing. */
export function hashTag(key: Uint8Array): Uint8Array | undefined {
  const open = key.indexOf(OPEN_BRACE);
  const close = open < 0 ? -1 : key.indexOf(CLOSE_BRACE, open);
  return close > open + 1 ? key.subarray(open + 1, close) : undefined;
}

/** The slot of exactly these bytes, whatever braces they hold. */
export function slotOfBytes(bytes: Uint8Array): number {
  let crc = 0;
  for (const byte of bytes) crc = ((crc << 8) & 0xffff) ^ (CRC_TABLE[(crc >> 8) ^ byte] ?? 0);
  return crc % SLOT_COUNT;
}
