import { tightestMember, withMargin } from '../memory.js';
import { readsDumpsOf } from '../server-traits.js';
import { isReachable, replicasOf, type ReachableNode, type Topology } from '../topology.js';
import { commandGaps, databaseGaps, isBuiltIn, moduleGaps } from './mismatches.js';
import type { Unfitness } from './unfitness.js';
import { diskRefusals, unfitToWrite } from './writes.js';

export interface Delivery {
  /** The member that sends the keys. Without one, a client writes them. */
  readonly source?: ReachableNode;
  readonly target: ReachableNode;
  readonly bytes: number;
}

// Servers send these to each other by these names, whatever they are called for clients.
const MOVE_COMMANDS = ['RESTORE', 'RESTORE-ASKING', 'SELECT', 'DEL'];

/** Why a primary, or one of its replicas, could not take and keep these keys. */
export function unfitToReceive(topology: Topology, delivery: Delivery): Unfitness[] {
  const { source, target, bytes } = delivery;
  const replicas = replicasOf(topology, target).filter(isReachable);
  const tightest = tightestMember(topology, target);
  const neededBytes = withMargin(bytes);
  const isTight = bytes > 0 && tightest && neededBytes > tightest.freeBytes;
  return [
    ...(source
      ? [target, ...replicas].flatMap((node) => unfitToLoad(node, source, bytes))
      : replicas.flatMap((node) => unfitToRead(node, target))),
    ...(isTight ? [{ kind: 'no-room', ...tightest, neededBytes } as const] : []),
    ...unfitToWrite(topology, target),
    ...replicas.flatMap((replica) => [...diskTroubles(replica), ...commandGaps(replica, target)]),
  ];
}

/** Since Redis 7, a replica that cannot write to its disk stops at its primary's next write. */
export function diskTroubles(node: ReachableNode): Unfitness[] {
  const { info, settings } = node.report;
  return diskRefusals(info, settings).map((why) => ({ kind: 'writes-refused', node, ...why }));
}

// A replica is sent the source's own payload, so it must read that as its primary does.
function unfitToLoad(node: ReachableNode, source: ReachableNode, bytes: number): Unfitness[] {
  const needsKeys = (cause: Unfitness): boolean =>
    cause.kind === 'unreadable-format' || isBuiltIn(cause);
  const missing = node.report.abilities?.missingCommands ?? [];
  return [
    ...unfitToRead(node, source).filter((cause) => bytes > 0 || !needsKeys(cause)),
    ...missing
      .filter((command) => MOVE_COMMANDS.includes(command))
      .map((command) => ({ kind: 'missing-command', node, command }) as const),
    ...commandGaps(node, source),
    ...databaseGaps(node, source),
  ];
}

function unfitToRead(node: ReachableNode, peer: ReachableNode): Unfitness[] {
  const isReadable = readsDumpsOf(node.report.info, peer.report.info);
  return [
    ...(isReadable ? [] : [{ kind: 'unreadable-format', node, peer } as const]),
    ...moduleGaps(node, peer),
  ];
}
