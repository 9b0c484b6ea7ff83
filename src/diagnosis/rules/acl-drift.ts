import { groupBy } from '../../collections/groups.js';
import { listOf, printable, shellWord } from '../../text/wording.js';
import { usersPhrase } from '../../topology/acl-user.js';
import { isAgreed, spreadOfUsers, type UserSpread } from '../../topology/node-setup.js';
import { nameOf, shardOf, type ClusterNode, type Topology } from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { addAgain, namesOf, subject } from '../phrases.js';

export function aclDrift({ topology, setups }: Evidence): Finding[] {
  if (!setups) return [];
  const drifted = spreadOfUsers(setups.acls, topology.nodes).filter((user) => !isAgreed(user));
  // A node that was set up without the users lacks them all, which is one finding.
  const alike = groupBy(drifted, ({ name, lacking, camps }) =>
    camps.length > 1 ? `differs ${name}` : lacking.map(({ id }) => id).join(),
  );
  return [...alike.values()].map((users) =>
    users[0].camps.length > 1 ? differing(users[0]) : missing(topology, users),
  );
}

function missing(topology: Topology, users: readonly [UserSpread, ...UserSpread[]]): Finding {
  const { name, lacking, camps } = users[0];
  const holders = camps.flat();
  const copies = lacking.map((node) =>
    addAgain(`To copy the other users to ${nameOf(node)}`, topology, node),
  );
  return finding('acl-drift', {
    problem: `${subject(lacking, 'lacks', 'lack')} the ${usersPhrase(users.map((user) => user.name))} of ${namesOf(holders)}.`,
    effect: 'Clients that log in as such a user get WRONGPASS there.',
    remedy: isCopyable(topology, lacking)
      ? ['If a user is no longer wanted, delete it with ACL DELUSER.', ...copies]
      : `If a user is no longer wanted, delete it with ACL DELUSER. For each other user, ${byHand(name, holders)}`,
    nodes: lacking,
  });
}

/** add-node goes by the other shards that have slots or, if there are none, by the node's own. */
function isCopyable(topology: Topology, lacking: readonly ClusterNode[]): boolean {
  const homes = new Set(lacking.map((node) => shardOf(topology, node)));
  const owning = topology.shards.filter(({ primary }) => !primary.slots.isEmpty);
  if (homes.size > 1 || owning.length === 0) return false;
  return lacking.length === 1 || owning.some((shard) => !homes.has(shard));
}

function differing({ name, lacking, camps, aspects }: UserSpread): Finding {
  const [usual = [], ...others] = camps;
  const absent = lacking.length > 0 ? `, and is missing on ${namesOf(lacking)}` : '';
  return finding('acl-drift', {
    problem: `The ${usersPhrase([name])} differs in its ${listOf(aspects, 7)} between ${namesOf(others.flat())} on one side and ${namesOf(usual)} on the other${absent}.`,
    effect: 'What its clients may do depends on the node.',
    remedy: `If the user is right on ${namesOf(usual)}, ${byHand(name, usual)}`,
    nodes: [...others.flat(), ...lacking],
  });
}

// The rules hold password hashes, so no command can show them.
function byHand(name: string, holders: readonly ClusterNode[]): string {
  return `take its rules from ACL LIST on ${namesOf(holders.slice(0, 1))}. Use the call command to send every node ACL SETUSER ${shellWord(printable(name))} reset, followed by those rules. Put them in the ACL or configuration files too.`;
}
