import { quoteInput } from '../../text/wording.js';
import { BUNDLED_MODULES, releaseOf } from '../../topology/server-traits.js';
import { reachableNodes } from '../../topology/topology.js';
import type { Evidence } from '../evidence.js';
import { finding, type Finding } from '../finding.js';
import { namesOf, subject } from '../phrases.js';
import { variantsOf } from '../variants.js';

export function moduleDrift({ topology }: Evidence): Finding[] {
  const all = reachableNodes(topology);
  const names = new Set(all.flatMap(({ report }) => [...report.info.modules.keys()]));
  return [...names].sort().flatMap((name) => {
    const holders = all.filter(({ report }) => report.info.modules.has(name));
    const releases = new Set(holders.map(({ report }) => releaseOf(report.info)));
    // That another release lacks what comes with this one is version-drift.
    const lacking = all.filter(
      ({ report: { info } }) =>
        !info.modules.has(name) &&
        (!BUNDLED_MODULES.includes(name) || releases.has(releaseOf(info))),
    );
    if (lacking.length > 0) {
      return finding('module-drift', {
        problem: `${subject(lacking, 'lacks', 'lack')} the module ${quoteInput(name)} of ${namesOf(holders)}.`,
        effect: 'Its commands fail there, and its keys can neither move nor be replicated there.',
        remedy: `Copy the loadmodule line of ${namesOf(holders.slice(0, 1))} to each node that lacks the module, and restart that node. MODULE LIST shows the module's path. A replica that has missed the module's writes then needs a full sync.`,
        nodes: lacking,
      });
    }
    const variants = variantsOf(holders, ({ report }) => String(report.info.modules.get(name)));
    if (!variants || BUNDLED_MODULES.includes(name)) return [];
    return finding('module-drift', {
      problem: `The version of the module ${quoteInput(name)} is ${variants.text}.`,
      effect: 'An older version may be unable to load keys that a newer version wrote.',
      remedy:
        'Install the newest version on every node. Restart the replicas first, and then the primaries.',
      nodes: variants.odd,
    });
  });
}
