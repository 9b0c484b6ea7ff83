import { commandName } from '../connection/command-text.js';
import type { Command } from '../connection/replies.js';

const CAN_LOSE_KEYS = 'changes the cluster with no safety checks, which can lose keys';

// What each command does, as a clause that follows its name.
const CONSEQUENCES = new Map<string, string>(
  (
    [
      ['FLUSHALL,FLUSHDB', 'deletes every key'],
      ['SFLUSH,TRIMSLOTS,CLUSTER FLUSHSLOT', 'deletes every key of some slots'],
      ['SWAPDB', 'swaps whole databases'],
      ['SHUTDOWN', 'stops the server'],
      ['DEBUG', 'can stall or crash the server, or drop its data'],
      ['REPLICAOF,SLAVEOF,CLUSTER REPLICATE', "replaces the node's data with that of another"],
      ['FAILOVER,CLUSTER FAILOVER', 'changes which node is the primary'],
      ['CLUSTER RESET', 'takes the node out of its cluster, and empties a replica'],
      ['CLUSTER FORGET', 'takes a node out of the cluster'],
      ['CLUSTER FLUSHSLOTS,CLUSTER DELSLOTS,CLUSTER DELSLOTSRANGE', 'leaves slots with no owner'],
      ['CLUSTER ADDSLOTS,CLUSTER ADDSLOTSRANGE,CLUSTER SETSLOT', CAN_LOSE_KEYS],
      ['CLUSTER BUMPEPOCH,CLUSTER MIGRATESLOTS,CLUSTER MEET', CAN_LOSE_KEYS],
      ['FUNCTION FLUSH,FUNCTION DELETE', 'deletes functions'],
      ['FUNCTION RESTORE', 'can replace or delete functions'],
      ['SCRIPT FLUSH', 'deletes the cached scripts'],
      ['MODULE UNLOAD', "removes a module's commands"],
      ['ACL DELUSER,ACL LOAD', 'can lock clients out'],
      ['CLIENT KILL', 'disconnects clients'],
      ['CLIENT PAUSE', 'makes clients wait'],
    ] as const
  ).flatMap(([names, clause]) => names.split(',').map((name) => [name, clause] as const)),
);

/** For a command that should be agreed to first: what it does, as in "deletes every key". */
export function consequenceOf(command: Command): string | undefined {
  return CONSEQUENCES.get(commandName(command));
}
