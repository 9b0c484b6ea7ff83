import { run } from '../../errors/remedy.js';
import { count } from '../../text/wording.js';
import { SlotSet } from '../../topology/slots.js';
import { entryAddress, failureDomain, isReachable, ownersOf } from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { outagesOf } from '../outages.js';

const EFFECT = 'no majority would be left to elect a replica, and the whole cluster would stop.';

export function quorumAtRisk({ topology, afterSpread = topology }: Evidence): Finding[] {
  const voters = ownersOf(topology);
  const live = voters.filter(isReachable);
  if (voters.length === 0) return [];
  const common = { nodes: live, slots: SlotSet.all };
  if (voters.length < 3) {
    return [
      finding('quorum-at-risk', {
        ...common,
        problem: `The slots are on only ${count(voters.length, 'primary')}.`,
        effect: `If one were lost, ${EFFECT}`,
        remedy:
          'Use at least three primaries. To add one, start an empty server and give it to the add-node command, with --rebalance.',
      }),
    ];
  }
  if (live.length - 1 <= voters.length / 2) {
    return [
      finding('quorum-at-risk', {
        ...common,
        problem: `Only ${live.length} of ${voters.length} primaries can be reached.`,
        effect:
          live.length > voters.length / 2
            ? `If one more were lost, ${EFFECT}`
            : 'That is too few to elect a replica.',
        remedy: 'Bring back the other primaries. The finding node-unreachable says how.',
      }),
    ];
  }
  const outages = outagesOf(topology);
  const fatal = outages.filter(({ keepsQuorum }) => !keepsQuorum);
  const left =
    fatal.length > 0 ? outagesOf(afterSpread).filter(({ keepsQuorum }) => !keepsQuorum) : [];
  const fits = 2 * Math.ceil(voters.length / outages.length) < voters.length;
  return fatal.map(({ kind, name, slots }) => {
    const helps = left.length < fatal.length && left.every((outage) => outage.name !== name);
    const at = kind === 'host' ? 'on' : 'in';
    const advice = fits
      ? `Give one of those primaries a replica ${at} a ${kind} that has fewer primaries, and promote that replica.`
      : `No placement of ${count(voters.length, 'primary')} ${at} ${count(outages.length, kind)} avoids that. Add a replica ${at} a new ${kind} and promote it. Repeat that until each ${kind} holds fewer than half of the primaries.`;
    const nodes = live.filter((node) => failureDomain(node) === name);
    return finding('quorum-at-risk', {
      problem: `The ${kind} ${name} holds ${nodes.length} of the ${voters.length} primaries.`,
      effect: `If it were lost, ${EFFECT}`,
      remedy: helps ? run('Spread the primaries out', 'spread', entryAddress(topology)) : advice,
      nodes,
      slots,
    });
  });
}
