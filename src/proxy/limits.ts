const KIB = 1024;
const MIB = 1024 * KIB;

export const DEFAULT_HOLD_MS = 30_000;

/** What docs/proxy-commands.md promises. Each holds for one process. */
export const LIMITS = {
  clients: 20_000,
  requestBytes: 128 * MIB,
  requestArguments: 1024 * 1024,
  inlineBytes: 64 * KIB,
  bytesBeforeLogin: 64 * KIB,
  /** Of a reply that is decoded. One that is only passed on may nest to any depth. */
  nesting: 128,
  /** What is read ahead from a client that is blocked, or that writes all before it reads. */
  readAheadBytes: 64 * MIB,
  allRequestBytes: 256 * MIB,
  /** A client with this much unread gets no more, until it reads. */
  unreadBytes: 16 * MIB,
  /** Of one client's replies that can be neither passed on as they come, nor asked for again. */
  replyBytes: 128 * MIB,
  allReplyBytes: 192 * MIB,
  subscriberBytes: 32 * MIB,
  scriptBytes: 16 * MIB,
} as const;

const TIGHT_BYTES = 64 * MIB;
/** What a client may have in memory, however much the others have. */
export const SMALL_BYTES = 64 * KIB;

/** The bytes that all clients together keep in memory. */
export class Budget {
  requestBytes = 0;
  replyBytes = 0;

  get unreadAllowance(): number {
    return this.replyBytes > TIGHT_BYTES ? SMALL_BYTES : LIMITS.unreadBytes;
  }

  get readAheadAllowance(): number {
    return this.requestBytes > TIGHT_BYTES ? SMALL_BYTES : LIMITS.readAheadBytes;
  }
}
