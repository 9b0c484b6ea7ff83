import { amended, type RctError } from '../errors/rct-error.js';
import type { ConnectionError } from '../connection/node-errors.js';
import type { ServerInfo } from '../topology/server-info.js';
import { formatBytes } from '../text/wording.js';

/** What is known of a transfer that the server ended. */
export interface BrokenTransfer {
  readonly before: ServerInfo;
  readonly after: ServerInfo;
  /** The server kept its new writes for us, as for a replica. */
  readonly buffered: boolean;
  /** Some of the snapshot had come. */
  readonly begun: boolean;
}

/** A server tells only its log why it drops a replica. This names the settings that can have done it. */
export function explainHangUp(
  error: ConnectionError,
  { before, after, buffered, begun }: BrokenTransfer,
): RctError {
  const explained = (cause: string, remedy: string[]): RctError =>
    amended(error, { message: `${error.node} broke off its snapshot${cause}.`, remedy });
  if (after.runId !== before.runId || after.replicatesFrom !== before.replicatesFrom) {
    return explained(', because it restarted or its shard failed over', [
      'Run the same command again.',
    ]);
  }
  const written = after.replicationOffset - before.replicationOffset;
  const remedies = [
    !begun &&
      after.fields.get('rdb_last_bgsave_status') === 'err' &&
      'It cannot save to its disk. Correct that, or set repl-diskless-sync to yes.',
    buffered &&
      written > 0 &&
      `It keeps new writes in a buffer during a snapshot, and took ${formatBytes(written)} of them. Raise the replica class of client-output-buffer-limit, or back up at a quieter time.`,
    begun &&
      'It drops a reader that stalls for longer than repl-timeout. Raise that setting, or back up to a faster disk or over a faster link.',
    "The node's log gives the cause.",
  ];
  return explained(
    '',
    remedies.filter((remedy) => remedy !== false),
  );
}
