import { groupBy } from '../../collections/groups.js';
import { printable } from '../../text/wording.js';
import { indexesPhrase, type Setups } from '../../topology/node-setup.js';
import { SlotSet } from '../../topology/slots.js';
import { isInSync, nameOf, primariesOf, type Topology } from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { namesOf, subject } from '../phrases.js';

export function indexDrift({ topology, setups }: Evidence): Finding[] {
  return setups ? [...missing(topology, setups), ...misplaced(topology, setups)] : [];
}

function missing(topology: Topology, { indexes }: Setups): Finding[] {
  // A replica gets the indexes with its sync.
  const nodes = topology.nodes.filter(
    (node) => indexes.has(node.id) && (node.role === 'primary' || isInSync(node)),
  );
  const held = nodes.flatMap((node) =>
    (indexes.get(node.id) ?? []).flatMap(({ name, slot }) =>
      slot === undefined ? [{ name, node }] : [],
    ),
  );
  const partial = [...groupBy(held, ({ name }) => name)]
    .map(([name, alike]) => ({ name, holders: alike.map(({ node }) => node) }))
    .filter(({ holders }) => holders.length < nodes.length);
  const groups = groupBy(partial, ({ holders }) => holders.map(({ id }) => id).join());
  return [...groups.values()].map((alike) => {
    const { holders } = alike[0];
    const lacking = nodes.filter((node) => !holders.includes(node));
    return finding('index-drift', {
      problem: `${subject(lacking, 'lacks', 'lack')} the ${indexesPhrase(alike.map(({ name }) => name).sort())} of ${namesOf(holders)}.`,
      effect: 'Searches do not find the keys on a node that lacks the index.',
      remedy:
        'Run the original FT.CREATE on each such primary, or drop the index everywhere with FT.DROPINDEX. A replica gets it from its primary, if it has the module.',
      nodes: lacking,
      slots: SlotSet.union(lacking.map(({ slots }) => slots)),
    });
  });
}

/** An index of RediSearch 1 belongs on one shard only: the one that its name leads clients to. */
function misplaced(topology: Topology, { indexes }: Setups): Finding[] {
  const primaries = primariesOf(topology);
  const held = primaries.flatMap((node) =>
    (indexes.get(node.id) ?? []).map((index) => ({ ...index, node })),
  );
  return [...groupBy(held, ({ name }) => name)].flatMap(([name, alike]) => {
    const { slot, node: holder } = alike[0];
    if (slot === undefined) return [];
    const owner = primaries.find(({ slots }) => slots.has(slot));
    if (!owner || !indexes.has(owner.id) || alike.some(({ node }) => node === owner)) return [];
    return finding('index-drift', {
      problem: `The ${indexesPhrase([name])} is on ${nameOf(holder)}, but its name belongs to slot ${slot} of ${nameOf(owner)}.`,
      effect: 'Searches are sent to the owner of that slot, which does not have the index.',
      remedy: `Create and fill it again on ${nameOf(owner)}. With a hash tag in its name, as in {${printable(name)}}, its keys stay together.`,
      nodes: [owner],
      slots: SlotSet.of([slot]),
    });
  });
}
