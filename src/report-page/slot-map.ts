import type { Element } from 'hast';
import { h, s } from 'hastscript';
import { count } from '../text/wording.js';
import { contestedSlots, openSlotsIn, uncoveredSlots } from '../topology/ownership.js';
import { slotsOf, type SlotSet } from '../topology/slots.js';
import {
  isReachable,
  nameOf,
  ownersOf,
  reachableNodes,
  type Topology,
} from '../topology/topology.js';
import {
  isScattered,
  rangesPath,
  slotAxis,
  slotChart,
  slotLabels,
  stackedPaths,
} from './charts.js';
import { section, status, type Tone } from './elements.js';
import type { ShardLabels } from './shard-labels.js';

/** A band of the owners, and below it a labelled lane for each kind of trouble that there is. */
export function slotMapSection(topology: Topology, labels: ShardLabels): Element {
  const owners = ownersOf(topology).map((node) => ({
    node,
    number: String(labels.numberOf(node)),
  }));
  const isStacked = isScattered(owners.map(({ node }) => node.slots));
  const pathOf = isStacked ? stackedPaths() : rangesPath;
  const band = slotChart(
    'The shard that owns each slot',
    owners.map(({ node, number }) => {
      const className = `${labels.colourOf(node)} ${isReachable(node) ? 'live' : 'dead'}`;
      const title = `Shard ${number}, ${nameOf(node)}: ${node.slots.brief()}`;
      return s('path', { d: pathOf(node.slots), className }, s('title', title));
    }),
    owners.flatMap(({ node, number }) => slotLabels(node.slots, number)),
  );
  const jobs = reachableNodes(topology).flatMap(({ report }) => report.jobs ?? []);
  const lanes = [
    lane('error', 'No owner', uncoveredSlots(topology)),
    lane(
      'error',
      'The owner does not answer',
      slotsOf(ownersOf(topology).filter((node) => !isReachable(node))),
    ),
    lane('error', 'More than one owner', contestedSlots(topology)),
    lane('warning', 'Open for a move', openSlotsIn(topology)),
    lane('info', 'In an atomic migration', slotsOf(jobs)),
  ].flat();
  const notes = [
    lanes.length === 0 && 'Every slot has one owner that answers, and no slot is open.',
    isStacked &&
      "The slots are scattered, so the height of a colour shows its shard's share of them.",
  ];
  return section(
    'slots',
    'Slot map',
    notes.filter(Boolean).join(' '),
    h('div.card', h(isStacked ? 'div.band' : 'div.band.parted', band), slotAxis(), lanes),
  );
}

function lane(tone: Tone, title: string, slots: SlotSet): Element[] {
  if (slots.isEmpty) return [];
  const detail = `${count(slots.size, 'slot')} (${slots.brief(6).replaceAll(',', ', ')})`;
  return [
    h(`div.lane.${tone}`, [
      h('p', status(tone, `${title}:`), ` ${detail}`),
      slotChart(`${title}: ${detail}`, [s('path', { d: rangesPath(slots) })]),
    ]),
  ];
}
