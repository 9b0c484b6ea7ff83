import { groupBy } from '../src/collections/groups.js';
import { keySlot } from '../src/topology/key-slot.js';
import { SLOT_COUNT } from '../src/topology/slots.js';
import { nameOf, type Topology } from '../src/topology/topology.js';
import type { TestNode } from '../test/support/node.js';
import type { LossEvidence } from './loss-evidence.js';
import type { Loss } from './marks.js';
import type { Outcome } from './rct-run.js';
import { PASSING_KEYS } from './workload.js';

/** The most keys in one burst, under `--rate 1000`. */
export const BURST = 100;

/** A shard goes by the address of the primary that it had at the start, and a spare by its own. */
function shardOf(address: string, atStart: Topology) {
  const { primaryId } = atStart.nodes.find((node) => nameOf(node) === address) ?? {};
  return primaryId ? nameOf(atStart.byId.get(primaryId)!) : address;
}

function holderOf(slot: number, now: Topology, atStart: Topology, elected: TestNode[] = []) {
  const owner = now.nodes.find(({ slots }) => slots.has(slot));
  if (!owner) return undefined;
  // A spare that joined as a replica and was elected leads the shard of its former primary.
  const isHeir = !atStart.byId.has(owner.id) && elected.some(({ id }) => id === owner.id);
  const mate = now.nodes.find(
    ({ id, primaryId }) => primaryId === owner.id && atStart.byId.has(id),
  );
  return shardOf(nameOf((isHeir && mate) || owner), atStart);
}

/** Sorts what is gone into the allowed kinds and the rest. See docs/chaos.md. */
export function sortLosses(
  losses: Loss[],
  evidence: LossEvidence,
  atStart: Topology,
  rescued: Set<string>,
) {
  const sourceOf = ({ key }: Loss) => holderOf(keySlot(key), atStart, atStart);
  const isSetAside = (loss: Loss) => rescued.has(loss.mark ?? '') && loss.found !== 'nothing';
  // The heir of a source did not know that the key had left, and served it until rct told it.
  const isRescued = (loss: Loss) =>
    isSetAside(loss) &&
    evidence.elected.some(({ address }) => shardOf(address, atStart) === sourceOf(loss));
  const kindOf = (loss: Loss, primary?: TestNode) => {
    if (!primary) return isRescued(loss) ? 'rescued' : 'lost';
    const ownedIt = sourceOf(loss) === shardOf(primary.address, atStart);
    if (ownedIt) return evidence.isOld(loss.mark!) ? 'lost' : 'write';
    if (!evidence.cameByMove(loss.mark!)) return 'write';
    // A client wrote the key at the heir of a target before rct could give it back.
    return isSetAside(loss) ? 'rescued' : 'moved';
  };
  const kinds = groupBy(losses, (loss) => kindOf(loss, evidence.uncopied.get(loss.mark ?? '')));
  // A counter that is lost takes several marks with it, and is still one key.
  const moved = new Map(kinds.get('moved')?.map((loss) => [loss.key, loss]));
  const bySource = [...groupBy([...moved.values()], sourceOf).values()];
  return {
    unreplicatedWrites: kinds.get('write') ?? [],
    rescuedWrites: kinds.get('rescued') ?? [],
    unreplicatedMovedKeys: bySource.flatMap((keys) => keys.slice(0, BURST)),
    pastOneBurst: bySource.flatMap((keys) => keys.slice(BURST)),
    unexplained: kinds.get('lost') ?? [],
  };
}

export interface Account {
  outcome: Outcome;
  atStart: Topology;
  /** When the run had ended and the servers had come to rest. */
  afterRun: Topology;
  /** The keys that were there all along. */
  keys: string[];
  losses: ReturnType<typeof sortLosses>;
  evidence: LossEvidence;
  /** No other run moved slots meanwhile. */
  wasAlone: boolean;
}

/** What is untrue in the way that rct ended the run that the faults struck. */
export function untruths(account: Account) {
  const { outcome, atStart, afterRun, keys, losses, evidence, wasAlone } = account;
  const { movedSlots = 0, movedKeys = 0, error } = outcome.json;
  const hasMoved = (slot: number) =>
    holderOf(slot, afterRun, atStart, evidence.elected) !== holderOf(slot, atStart, atStart);
  const amongMoved = (names: string[]) => names.filter((key) => hasMoved(keySlot(key))).length;
  const gone =
    losses.unreplicatedMovedKeys.length +
    losses.pastOneBurst.length +
    amongMoved(losses.unexplained.map(({ key }) => key));
  const found: string[] = [];

  if (outcome.exit === 0 && wasAlone) {
    if (gone > 0) found.push(`rct exited 0, and ${gone} moved keys are gone`);
    const slots = [...Array(SLOT_COUNT).keys()].filter(hasMoved).length;
    if (movedSlots !== slots)
      found.push(`rct said that ${movedSlots} slots moved, and ${slots} did`);
    // After a failover of a source, a client may write at the target a key that was yet to move.
    const [held, slack] = [amongMoved(keys), Math.ceil(amongMoved(keys) / 50)];
    const [least, most] = [held - gone - slack, held + amongMoved(PASSING_KEYS) + slack];
    if (movedKeys < least || movedKeys > most) {
      found.push(`rct said that ${movedKeys} keys moved, and their slots held ${held}`);
    }
  }

  // A moved key may have been lost and then written again, which only the files still show.
  const anyLost =
    gone + losses.unexplained.length > 0 ||
    [...evidence.uncopied.keys()].some((mark) => evidence.cameByMove(mark));
  const alarmed =
    error?.code === 'keys-missing' || / no delete or expiry explains/.test(error?.message ?? '');
  if (alarmed && !anyLost) found.push(`rct reported a loss, and there was none: ${error?.message}`);
  return found;
}
