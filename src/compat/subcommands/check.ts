import { print } from '../../cli/output.js';
import type { Evidence } from '../../diagnosis/evidence.js';
import { examine } from '../../cluster/check.js';
import { contestedSlots } from '../../topology/ownership.js';
import { SlotSet } from '../../topology/slots.js';
import { connected, soleAddress, type Invocation } from '../invocation.js';
import { printCheck, printFurtherErrors, printInfo } from '../report.js';
import { Roster } from '../roster.js';

export function info(invocation: Invocation): Promise<boolean> {
  return connected(invocation, soleAddress(invocation), async ({ cluster }) => {
    printInfo(new Roster(await cluster.observe()));
    return true;
  });
}

/** rct's further errors are shown, but only redis-cli's decide the exit code. */
export function check(invocation: Invocation): Promise<boolean> {
  return connected(invocation, soleAddress(invocation), async (session) => {
    const { evidence, findings } = await examine(session);
    const roster = new Roster(evidence.topology);
    printInfo(roster);
    printFurtherErrors(findings);
    const passed = printCheck(roster);
    if (!invocation.switches.has('--cluster-search-multiple-owners')) return passed;
    return printOwners(roster, evidence) && passed;
  });
}

/** To redis-cli, an owner is a primary that claims a slot or holds keys in it. */
function printOwners(roster: Roster, evidence: Evidence): boolean {
  const { keyCounts, strandedInUnknownSlots, uncounted } = evidence;
  const held = roster.primaries.map(({ id }) => SlotSet.of(keyCounts?.get(id)?.keys() ?? []));
  const shared = [...SlotSet.union([contestedSlots(roster.topology), ...held])].flatMap((slot) => {
    const owners = roster.primaries.filter(
      ({ id, slots }) => slots.has(slot) || keyCounts?.get(id)?.has(slot),
    );
    if (owners.length < 2) return [];
    const names = owners.map((node) => `    ${roster.name(node)}`);
    return [`[WARNING] Slot ${slot} has ${owners.length} owners:`, ...names];
  });
  const unknown = roster.primaries.flatMap((node) => {
    const reason = strandedInUnknownSlots?.has(node.id)
      ? 'It holds keys in slots that it does not own.'
      : uncounted?.get(node.id);
    return reason === undefined ? [] : [`[WARNING] Node ${roster.name(node)}: ${reason}`];
  });
  const lines = [...shared, ...unknown];
  print('>>> Check for multiple slot owners...');
  print(lines.length > 0 ? lines.join('\n') : '[OK] No multiple owners found.');
  return lines.length === 0;
}
