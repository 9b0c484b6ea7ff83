import { print } from '../../cli/output.js';
import { refusal, required } from '../../errors/rct-error.js';
import { quoteInput } from '../../errors/wording.js';
import { addNode as addition } from '../../operations/add-node.js';
import { delNode as removal } from '../../operations/del-node.js';
import { formatAddress, withoutCredentials } from '../../topology/address.js';
import { isNodeId } from '../../topology/cluster-nodes.js';
import { suggest } from '../../topology/suggest.js';
import { nameOf } from '../../topology/topology.js';
import { runChange } from '../change.js';
import { addressOf, connected, exactWords, type Invocation } from '../invocation.js';
import { requireSoundCluster } from '../report.js';
import type { Roster } from '../roster.js';
import { notEmpty } from './create.js';

export function addNode(invocation: Invocation): Promise<boolean> {
  const [newWord, entryWord] = exactWords(invocation, 2);
  const [address, entry] = [addressOf(newWord), addressOf(entryWord)];
  print(`>>> Adding node ${formatAddress(address)} to cluster ${formatAddress(entry)}`);
  return connected(invocation, entry, async (session) => {
    const roster = await requireSoundCluster(session, 'adding a node');
    const isReplica = invocation.switches.has('--cluster-slave');
    const primary = isReplica ? primaryFor(roster, invocation) : undefined;
    const change = addition({ address, as: isReplica ? 'replica' : 'primary', primary });
    const { status } = await runChange(invocation, session, change);
    if (status === 'unchanged') throw notEmpty(address);
    if (status === 'done') print('[OK] New node added correctly.');
    return true;
  });
}

function primaryFor(roster: Roster, { values }: Invocation): string {
  const named = values.get('--cluster-master-id');
  if (named !== undefined) return roster.requirePrimary(named).id;
  const [neediest] = roster.primaries.toSorted(
    (a, b) => roster.replicasOf(a) - roster.replicasOf(b),
  );
  const primary = required(neediest, 'a primary');
  print(`Automatically selected ${roster.isValkey ? 'primary' : 'master'} ${roster.name(primary)}`);
  return primary.id;
}

export function delNode(invocation: Invocation): Promise<boolean> {
  const [entryWord, word = ''] = exactWords(invocation, 2);
  const [entry, id] = [addressOf(entryWord), word.trim().toLowerCase()];
  const shown = isNodeId(id) ? id : quoteInput(withoutCredentials(word));
  print(`>>> Removing node ${shown} from cluster ${formatAddress(entry)}`);
  return connected(invocation, entry, async (session) => {
    const topology = await session.cluster.observe();
    const node = topology.byId.get(id);
    if (!node) {
      throw refusal(
        'unknown-node',
        `No such node ID ${shown}`,
        `Give a full ID, as listed by: ${suggest(topology, '--cluster check')}`,
      );
    }
    if (node.report && !node.slots.isEmpty) {
      throw refusal(
        'node-has-slots',
        `Node ${nameOf(node)} is not empty! Reshard data away and try again.`,
        `Or do both at once: ${suggest(topology, 'del-node', id, '--drain')}`,
      );
    }
    await runChange(invocation, session, removal({ node: id }));
    return true;
  });
}
