import { run, type Remedies } from '../../errors/remedy.js';
import { EMPTY_RESTART, isGhost } from '../../topology/presence.js';
import {
  entryAddress,
  isReachable,
  nameOf,
  nameOfId,
  shortId,
  type ClusterNode,
  type Topology,
} from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { runFix, slotsPhrase } from '../phrases.js';

export function nodeUnreachable({ topology }: Evidence): Finding[] {
  const heirs = new Map(
    topology.shards.map(({ primary, replicas }) => [primary.id, replicas.find(isReachable)]),
  );
  return topology.nodes.flatMap((node) => {
    if (!node.absence || isGhost(node)) return [];
    const role =
      node.role === 'replica'
        ? `a replica of ${nameOfId(topology, node.primaryId ?? '')}`
        : `a primary with ${node.slots.isEmpty ? 'no slots' : slotsPhrase(node.slots)}`;
    const heir = heirs.get(node.id);
    return finding('node-unreachable', {
      problem: `${nameOf(node)}, ${role}, ${node.absence.detail}.`,
      effect: effectOf(node, heir),
      remedy: remedyFor(node, heir, topology),
      nodes: [node],
      slots: node.slots,
    });
  });
}

function effectOf(node: ClusterNode, heir: ClusterNode | undefined): string {
  if (node.role === 'replica') return 'Its shard has one copy fewer to fail over to.';
  if (node.slots.isEmpty) return 'Clients are not affected.';
  if (mayServeOthers(node)) {
    return 'Its peers have not marked it as failed, so it may still serve clients that can reach it.';
  }
  return heir
    ? 'Clients cannot use those slots until a replica takes over.'
    : 'Clients cannot use those slots, and no replica is there to take over.';
}

function remedyFor(node: ClusterNode, heir: ClusterNode | undefined, topology: Topology): Remedies {
  const reason = node.absence?.reason;
  if (reason === 'auth' || reason === 'denied') {
    return 'Give the user the same password and permissions on every node.';
  }
  if (reason === 'tls')
    return 'Check its certificate against --cacert, and its name against --sni.';
  if (reason === 'busy') {
    const ending = node.absence?.endedBy;
    if (!ending) return 'Wait until the module is done. Its command cannot be ended from outside.';
    return [
      run(
        'Wait until the script is done, or end it',
        'call',
        entryAddress(topology),
        '--',
        ending,
        'KILL',
      ),
      'If the script has written data, only SHUTDOWN NOSAVE can end it. Send that command to this node alone. The node then loses what it has neither saved nor replicated.',
    ];
  }
  if (reason === 'loading') {
    return run('Wait until it has loaded', 'check', entryAddress(topology), '--wait', '10m');
  }
  const first = [
    ...howToBringBack(node, heir),
    ...(mayServeOthers(node) ? ['If it is running behind NAT, use --map.'] : []),
    `If it runs at a new address${node.slots.isEmpty ? '' : ' or has lost its nodes.conf'}, run fix with its present address added to ADDRESS, after a comma.`,
  ].join(' ');
  if (node.slots.isEmpty) {
    return [
      first,
      run('If it is gone permanently', 'del-node', entryAddress(topology), shortId(node.id)),
    ];
  }
  return heir
    ? [first, runFix('If it is down and no replica takes over', topology)]
    : [first, runFix('If its data is gone permanently', topology, '--accept-data-loss')];
}

/** The trouble may lie between rct and the node. */
function mayServeOthers({ failed, absence }: ClusterNode): boolean {
  return !failed && absence?.reason !== 'no-address' && absence?.reason !== 'left';
}

function howToBringBack({ absence, slots }: ClusterNode, heir: ClusterNode | undefined): string[] {
  const { reason = '', why = 'closed' } = absence ?? {};
  const caution =
    heir && !slots.isEmpty
      ? `Do not start it again until a replica has taken over, unless it has all its keys on disk. ${EMPTY_RESTART}`
      : undefined;
  if (reason === 'not-cluster')
    return ['It needs cluster-enabled yes.', caution ?? 'Start it again with that setting.'];
  if (!['unreachable', 'timeout', 'bad-reply'].includes(reason) || why !== 'closed')
    return [caution ?? 'Start it again.'];
  return [
    'It may still be running, so check whether it is frozen, overloaded or at its maxclients.',
    caution ?? 'If it has stopped, start it again.',
  ];
}
