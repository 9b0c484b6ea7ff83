import { groupBy } from '../../collections/groups.js';
import { SEVERITIES } from '../../diagnosis/finding.js';
import { printable } from '../../text/wording.js';
import type { CheckResult } from '../../cluster/check.js';
import { SlotSet } from '../../topology/slots.js';
import type { NodeSummary } from '../../topology/summary.js';

type Labels = Readonly<Record<string, string>>;
/** A sample whose value is not known is left out. */
type Sample = readonly [labels: Labels, value: number | boolean | null];

const UP_HELP = 'Whether rct could reach the cluster.';

/** The text exposition format. Every code has a series, so that an alert can compare it with 0. */
export function renderPrometheus({
  ok,
  findings,
  shards,
  outages,
  unchecked,
}: CheckResult): string {
  const nodes = shards.flatMap(({ primary, replicas }) => [primary, ...replicas]);
  const replicas = shards.flatMap((shard) => shard.replicas);
  const covered = SlotSet.fromRanges(shards.flatMap(({ slots }) => slots)).size;
  return [
    gauge('up', UP_HELP, [[{}, true]]),
    gauge('check_ok', 'Whether the check passed.', [[{}, ok]]),
    gauge(
      'findings',
      'Findings with this code.',
      Object.entries(SEVERITIES).map(([code, severity]) => [
        { code, severity },
        findings.filter((finding) => finding.code === code).length,
      ]),
    ),
    gauge(
      'unchecked_nodes',
      'Nodes that could not be checked for findings with this code.',
      [...groupBy(unchecked, ({ code }) => code)].map(([code, alike]) => [
        { code },
        new Set(alike.flatMap((one) => one.nodes)).size,
      ]),
    ),
    gauge('slots_covered', 'Slots that have an owner, of 16384.', [[{}, covered]]),
    gauge(
      'shard_slots',
      'Slots that a primary owns.',
      shards.map(({ primary, slotCount }) => [labelsOf(primary), slotCount]),
    ),
    gauge(
      'shard_synced_replicas',
      'Replicas that are in sync with a primary.',
      shards.map((shard) => [
        labelsOf(shard.primary),
        shard.replicas.filter(({ inSync }) => inSync).length,
      ]),
    ),
    nodeGauge('node_up', 'Whether a node answered.', nodes, (node) => node.reachable),
    nodeGauge('node_keys', 'Keys in all databases.', nodes, (node) => node.keys),
    nodeGauge('node_memory_bytes', 'Memory in use.', nodes, (node) => node.memoryBytes),
    nodeGauge('node_max_memory_bytes', 'The maxmemory.', nodes, (node) => node.maxMemoryBytes),
    nodeGauge('replica_lag_bytes', 'How far behind it is.', replicas, (node) => node.lagBytes),
    gauge(
      'outage_survivable',
      'Whether every slot would still be served after the loss of a host or zone.',
      outages.map(({ kind, name, outcome }) => [
        { kind, name },
        outcome === 'unaffected' || outcome === 'failover',
      ]),
    ),
  ]
    .filter(Boolean)
    .join('\n');
}

/** The metrics of a check that could not run. */
export function renderPrometheusDown(): string {
  return [
    gauge('up', UP_HELP, [[{}, false]]),
    gauge('check_ok', 'Whether the check passed.', [[{}, false]]),
  ].join('\n');
}

function nodeGauge<Node extends NodeSummary>(
  name: string,
  help: string,
  nodes: readonly Node[],
  valueOf: (node: Node) => Sample[1],
): string {
  return gauge(
    name,
    help,
    nodes.map((node) => [labelsOf(node), valueOf(node)]),
  );
}

// A node that was replaced shares its address with its successor, so the ID is needed too.
function labelsOf({ address, id, zone }: NodeSummary): Labels {
  return { node: address, id, ...(zone !== null && { zone }) };
}

function gauge(name: string, help: string, samples: readonly Sample[]): string {
  const lines = samples.flatMap(([labels, value]) => {
    const pairs = Object.entries(labels).map(
      ([label, text]) => `${label}="${printable(text).replace(/["\\]/g, '\\$&')}"`,
    );
    const selector = pairs.length > 0 ? `{${pairs.join(',')}}` : '';
    return value === null ? [] : [`rct_${name}${selector} ${Number(value)}`];
  });
  if (lines.length === 0) return '';
  return [`# HELP rct_${name} ${help}`, `# TYPE rct_${name} gauge`, ...lines].join('\n');
}
