import { worded } from '../cli/spelling.js';
import { print } from '../cli/output.js';
import { GOSSIP_GRACE_MS } from '../cluster/gossip.js';
import { lookUntil } from '../connection/wait.js';
import type { Finding, FindingCode } from '../diagnosis/finding.js';
import { refusal } from '../errors/rct-error.js';
import type { Session } from '../cluster/session.js';
import { run } from '../errors/remedy.js';
import { disagreements } from '../topology/agreement.js';
import { openSlotsOf } from '../topology/ownership.js';
import { SLOT_COUNT, SlotSet, slotsOf } from '../topology/slots.js';
import { entryAddress, shortId, type ReachableNode, type Topology } from '../topology/topology.js';
import { Roster } from './roster.js';

// Scripts grep the lines in this file, so they are redis-cli's to the letter.

const IN_THE_CHECK: readonly FindingCode[] = ['uncovered-slots', 'open-slot', 'views-disagree'];

export function printInfo(roster: Roster): void {
  const [primaries, replicas] = roster.isValkey ? ['primaries', 'replicas'] : ['masters', 'slaves'];
  let total = 0;
  for (const node of roster.primaries) {
    const { keys } = node.report.info;
    total += keys;
    print(
      `${roster.name(node)} (${shortId(node.id)}...) -> ${keys} keys | ${node.slots.size} slots | ${roster.replicasOf(node)} ${replicas}.`,
    );
  }
  print(`[OK] ${total} keys in ${roster.primaries.length} ${primaries}.`);
  print(`${twoDecimals(Math.fround(total / SLOT_COUNT))} keys per slot on average.`);
}

/** Prints redis-cli's three checks, and gives whether all passed. */
export function printCheck(roster: Roster, { listNodes = true } = {}): boolean {
  const [entry] = roster.nodes;
  const isAgreed = slotsAreAgreed(roster.topology);
  const open = SlotSet.union(roster.nodes.map(openSlotsOf));
  const isCovered = slotsOf(roster.nodes).size === SLOT_COUNT;
  const lines = [
    `>>> Performing Cluster Check (using node ${entry ? roster.name(entry) : ''})`,
    ...(listNodes ? roster.nodes.flatMap((node) => describeNode(roster, node)) : []),
    isAgreed
      ? '[OK] All nodes agree about slots configuration.'
      : "[ERR] Nodes don't agree about configuration!",
    '>>> Check for open slots...',
    ...roster.nodes.flatMap((node) => describeMarks(roster, node)),
    ...(open.isEmpty ? [] : [`[WARNING] The following slots are open: ${[...open].join()}.`]),
    '>>> Check slots coverage...',
    isCovered
      ? `[OK] All ${SLOT_COUNT} slots covered.`
      : `[ERR] Not all ${SLOT_COUNT} slots are covered by nodes.`,
  ];
  print(lines.join('\n'));
  return isAgreed && open.isEmpty && isCovered;
}

/** The errors that redis-cli does not look for, under a marker that no script takes for a failure. */
export function printFurtherErrors(findings: readonly Finding[]): void {
  for (const { severity, code, message, remedies } of findings) {
    if (severity === 'error' && !IN_THE_CHECK.includes(code))
      print(`*** ${message} ${worded(remedies).remedy.replaceAll('\n', '\n*** ')}`);
  }
}

/** The check with which redis-cli starts a change. `purpose` completes "before ...". */
export async function requireSoundCluster(
  { cluster, signal }: Session,
  purpose: string,
  options?: { listNodes: boolean },
): Promise<Roster> {
  // The command before this one may have been redis-cli's, which does not wait for agreement.
  const topology = await lookUntil(
    () => cluster.observe(),
    slotsAreAgreed,
    GOSSIP_GRACE_MS,
    signal,
  );
  const roster = new Roster(topology);
  if (printCheck(roster, options)) return roster;
  throw refusal(
    'cluster-unhealthy',
    `Please fix your cluster problems before ${purpose}`,
    run('See what they are', 'check', entryAddress(topology)),
  );
}

/** As C prints it: an exact half goes to the even digit. */
export function twoDecimals(value: number): string {
  const isHalfAboveEven = (value * 100) % 2 === 0.5;
  return (isHalfAboveEven ? Math.floor(value * 100) / 100 : value).toFixed(2);
}

function slotsAreAgreed(topology: Topology): boolean {
  return disagreements(topology).every(({ slots }) => slots.isEmpty);
}

function describeNode(roster: Roster, node: ReachableNode): string[] {
  const ranges = node.slots.isEmpty ? '' : `[${node.slots.toString().replaceAll(',', '],[')}]`;
  const flags = node.report.view.myself.flags.filter((flag) => flag !== 'myself').join();
  const replicas = roster.replicasOf(node);
  return [
    `${node.role === 'primary' ? 'M' : 'S'}: ${node.id} ${roster.name(node)}`,
    `   slots:${ranges} (${node.slots.size} slots) ${flags}`,
    ...(node.primaryId ? [`   replicates ${node.primaryId}`] : []),
    ...(replicas > 0 ? [`   ${replicas} additional replica(s)`] : []),
  ];
}

function describeMarks(roster: Roster, node: ReachableNode): string[] {
  return (['migrating', 'importing'] as const)
    .filter((state) => node[state].size > 0)
    .map(
      (state) =>
        `[WARNING] Node ${roster.name(node)} has slots in ${state} state ${[...node[state].keys()].join()}.`,
    );
}
