import { commandName } from '../connection/command-text.js';
import { ReplyError } from '../connection/node-errors.js';
import type { Command, Reply } from '../connection/replies.js';
import { throwIfStopped } from '../connection/wait.js';
import { amended, failure, RctError, usageError } from '../errors/rct-error.js';
import { spansShards } from './across-shards.js';
import { ClusterClient } from './cluster-client.js';
import type { Session } from '../cluster/session.js';

export interface ExecRequest {
  readonly command: Command;
  readonly fromReplicas?: boolean;
  readonly database?: number;
  /** Called before a command goes to every shard. It throws to stop it. */
  readonly beforeAllShards: () => Promise<void>;
}

/** Runs one command as if the cluster were one server. */
export async function execCommand(session: Session, request: ExecRequest): Promise<Reply> {
  const { cluster, signal } = session;
  const { command, fromReplicas, database } = request;
  const onRetry = (cause: RctError): void => session.onWaiting?.(cause.message);
  const onWarning = (message: string): void => session.emit({ type: 'warning', message });
  const routing = { fromReplicas, database, signal, onRetry, onWarning };
  const client = await ClusterClient.connect(cluster.seeds, cluster.options, routing).catch(
    explainSelect,
  );
  // A blocking command has no safe point to wait for.
  const stop = (): void => client.close();
  try {
    if (spansShards(commandName(command))) await request.beforeAllShards();
    throwIfStopped(signal);
    signal.addEventListener('abort', stop);
    return await client.send(command);
  } catch (error) {
    if (signal.aborted && error instanceof RctError && error.code === 'outcome-unknown') {
      const message = `${commandName(command)} had been sent, so it may or may not have run.`;
      throw amended(error, { kind: 'interrupted', message });
    }
    throwIfStopped(signal);
    if (!(error instanceof ReplyError) || !['ERR', 'WRONGTYPE'].includes(error.prefix)) throw error;
    throw failure(
      error.code,
      error.message,
      'Check the command, its arguments and the type of its key.',
    );
  } finally {
    signal.removeEventListener('abort', stop);
    client.close();
  }
}

function explainSelect(error: unknown): never {
  if (!(error instanceof RctError)) throw error;
  if (!(error.cause instanceof ReplyError && error.cause.why === 'no-database')) throw error;
  throw usageError(
    'no-such-database',
    error.message,
    'A cluster has only database 0, unless it runs Valkey 9 or later with cluster-databases set.',
  );
}
