import { commandName } from '../connection/command-text.js';
import type { Command } from '../connection/replies.js';
import { within } from '../connection/wait.js';
import { listOf } from '../text/wording.js';
import type { CommandTable } from './command-table.js';
import type { Directory } from './directory.js';

/** Redis 6 replicates its script cache. The servers that have EVALSHA_RO do not. */
export function isForReplicasToo(name: string, table: CommandTable): boolean {
  return ['SCRIPT LOAD', 'SCRIPT FLUSH'].includes(name) && !!table.infoOf(['EVALSHA_RO']);
}

/**
 * Repeats on the replicas what the primaries have taken, so that a script can be read from them and
 * outlives a failover. A replica that is away fails nothing. Gives a warning that names those.
 */
export async function repeatOnReplicas(
  command: Command,
  directory: Directory,
): Promise<string | undefined> {
  const { map, connectTimeoutMs } = directory;
  const replicas = map.primaries.flatMap(({ id }) => map.replicasOf(id));
  const missed = new Set(replicas.map((line) => directory.member(line)));
  const sending = [...missed].map(async (member) => {
    const [reply] = await member.send([command]);
    if (!(reply instanceof Error)) missed.delete(member);
  });
  await within(connectTimeoutMs, Promise.all(sending));
  if (missed.size === 0) return undefined;
  const names = listOf([...missed].map(({ name }) => name));
  return `${commandName(command)} ran on every primary, but not on these replicas: ${names}. Run it again when they answer.`;
}
