import { isAboutOneServer } from '../../routing/command-rules.js';
import type { CommandInfo } from '../../routing/command-table.js';
import { error } from '../resp/frames.js';
import { notSupported } from './call.js';

// Clients that can work both ways look for these words, and then stay out of cluster mode.
const NO_CLUSTER = error('ERR This instance has cluster support disabled');
const OF_A_CLUSTER = new Set(['CLUSTER', 'CLUSTERSCAN', 'ASKING', 'READONLY', 'READWRITE']);

const ONE_SERVER = 'it is about one server. Send it to a node itself';
const SHARED = 'clients share its connections to the nodes';
const REASONS = new Map([
  ['MIGRATE', ONE_SERVER],
  ['RESTORE-ASKING', ONE_SERVER],
  ['MEMORY DOCTOR', ONE_SERVER],
  ['MEMORY MALLOC-STATS', ONE_SERVER],
  ['MEMORY PURGE', ONE_SERVER],
  ['MEMORY STATS', ONE_SERVER],
  ['SCRIPT DEBUG', SHARED],
  ['WAITAOF', SHARED],
]);

// Redis 6 calls all of ACL an admin command.
const ALLOWED = new Set(['SCRIPT KILL', 'FUNCTION KILL', 'ACL CAT', 'ACL GENPASS']);

/** The error for a command that the proxy does not carry out. */
export function refusalOf(name: string, info: CommandInfo): Buffer | undefined {
  if (OF_A_CLUSTER.has(name.split(' ', 1)[0] ?? '')) return NO_CLUSTER;
  if (ALLOWED.has(name)) return undefined;
  const reason = REASONS.get(name) ?? (isAboutOneServer(name, info) ? ONE_SERVER : undefined);
  return reason === undefined ? undefined : notSupported(name, reason);
}
