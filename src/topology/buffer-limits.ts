/** The bytes at which a server cuts a connection. Infinity where there is no limit, or none known. */
export interface BufferLimits {
  /** Replies that a client has not read yet. */
  readonly replyBytes: number;
  /** One command of a client. */
  readonly commandBytes: number;
  /** A string, however it is built. Past this, the server only refuses the write. */
  readonly stringBytes: number;
  /** Writes that a replica has not read yet. */
  readonly replicaBytes: number;
}

export function bufferLimits(settings: ReadonlyMap<string, string>): BufferLimits {
  const least = (...limits: (string | undefined)[]): number =>
    Math.min(...limits.map((limit) => Number(limit) || Infinity));
  // Each class has a hard limit and a soft one.
  const ofClass = (pattern: RegExp): number =>
    least(...(pattern.exec(settings.get('client-output-buffer-limit') ?? '')?.slice(1) ?? []));
  return {
    replyBytes: ofClass(/normal (\d+) (\d+)/),
    commandBytes: least(
      settings.get('client-query-buffer-limit'),
      settings.get('proto-max-bulk-len'),
    ),
    stringBytes: least(settings.get('proto-max-bulk-len')),
    replicaBytes: ofClass(/(?:slave|replica) (\d+) (\d+)/),
  };
}
