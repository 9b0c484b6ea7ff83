import { print } from '../../cli/output.js';
import type { Session } from '../../cluster/session.js';
import { refusal, required } from '../../errors/rct-error.js';
import { run } from '../../errors/remedy.js';
import { quoteInput } from '../../text/wording.js';
import { addNode as addition } from '../../operations/add-node.js';
import { delNode as removal } from '../../operations/del-node.js';
import { formatAddress, withoutCredentials, type Address } from '../../topology/address.js';
import { isNodeId } from '../../topology/cluster-nodes.js';
import { entryAddress, nameOf } from '../../topology/topology.js';
import { runChange } from '../change.js';
import { addressOf, locked, exactWords, type Invocation } from '../invocation.js';
import { requireSoundCluster } from '../report.js';
import type { Roster } from '../roster.js';
import { notEmpty } from './create.js';

export function addNode(invocation: Invocation): Promise<boolean> {
  const [newWord, entryWord] = exactWords(invocation, 2);
  const [address, entry] = [addressOf(newWord), addressOf(entryWord)];
  print(`>>> Adding node ${formatAddress(address)} to cluster ${formatAddress(entry)}`);
  return locked(invocation, entry, async (session) => {
    const roster = await requireSoundCluster(session, 'adding a node');
    const isReplica = invocation.switches.has('--cluster-slave');
    const primary = isReplica ? primaryFor(roster, invocation) : undefined;
    const change = addition({
      address,
      as: isReplica ? 'replica' : 'primary',
      primary,
      onlyIfNew: true,
    });
    const { status } = await runChange(invocation, session, {
      ...change,
      async plan(topology, planning) {
        const plan = await change.plan(topology, planning);
        if (!isReplica) await requireNoFunctions(session, address);
        return plan;
      },
    });
    if (status === 'unchanged') throw notEmpty(address);
    if (status === 'done') print('[OK] New node added correctly.');
    return true;
  });
}

/** In redis-cli's words. A node that has begun to join has its functions from the cluster. */
async function requireNoFunctions({ cluster }: Session, address: Address): Promise<void> {
  const { myself, lines } = (await cluster.include(address)).view;
  if (lines.length > 1) return;
  const libraries = await cluster.connection(myself.id).callIfAvailable('FUNCTION', 'LIST');
  if (!Array.isArray(libraries) || libraries.length === 0) return;
  throw refusal(
    'node-has-functions',
    'New node already contains functions and can not be added to the cluster.',
    `Run FUNCTION FLUSH on ${formatAddress(address)}, and try again.`,
  );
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
  return locked(invocation, entry, async (session) => {
    const topology = await session.cluster.observe();
    const node = topology.byId.get(id);
    if (!node) {
      throw refusal(
        'unknown-node',
        `No such node ID ${shown}`,
        run('Give a full ID, as listed by', 'check', entryAddress(topology)),
      );
    }
    if (node.report && !node.slots.isEmpty) {
      throw refusal(
        'node-has-slots',
        `Node ${nameOf(node)} is not empty! Reshard data away and try again.`,
        run(
          'Or move its slots and remove it with one command',
          'del-node',
          entryAddress(topology),
          id,
          '--drain',
        ),
      );
    }
    await runChange(invocation, session, removal({ node: id }));
    return true;
  });
}
