import type { Element } from 'hast';
import { h } from 'hastscript';
import { groupBy } from '../collections/groups.js';
import type { Outage } from '../diagnosis/outages.js';
import { listOf } from '../text/wording.js';
import {
  failureDomain,
  isInSync,
  isReachable,
  type ClusterNode,
  type Shard,
} from '../topology/topology.js';
import type { Content } from './content.js';
import { icon, name, section, status } from './elements.js';
import type { ShardLabels } from './shard-labels.js';

// Past these, a healthy node is only its badge, and the card of a healthy host only its nodes.
const MOST_NODES_IN_FULL = 18;
const MOST_DOMAINS_IN_FULL = 12;

type Members = [ClusterNode, ...ClusterNode[]];

/** What fails as one: a zone, or a host that is in no zone. */
interface Domain {
  readonly nodes: Members;
  /** Undefined where no node answers. */
  readonly outage?: Outage;
  /** The nodes here whose shard has no copy in another domain. */
  readonly confined: readonly ClusterNode[];
}

interface Drawing {
  readonly labels: ShardLabels;
  readonly isCompact: boolean;
}

/** A card for each failure domain, those with trouble first. */
export function placementSection({ topology, outages }: Content, labels: ShardLabels): Element {
  const confined = new Set(labels.shards.flatMap(confinedCopies));
  const domains = [...groupBy(topology.nodes, failureDomain)].map(([key, nodes]): Domain => ({
    nodes,
    outage: outages.find((outage) => outage.name === key),
    confined: nodes.filter((node) => confined.has(node)),
  }));
  const hasMany = domains.length > MOST_DOMAINS_IN_FULL;
  if (hasMany) domains.sort((a, b) => Number(!toneOf(a)) - Number(!toneOf(b)));
  const isCompact = topology.nodes.length > MOST_NODES_IN_FULL;
  const hasZones = topology.nodes.some(({ zone }) => zone !== undefined);
  const legend = (role: string): Element =>
    h('span.legend', h(`span.badge.no-shard.${role}`, 'N'), ` is a ${role}`);
  return section(
    'placement',
    hasZones ? 'Zones and hosts' : 'Hosts',
    [
      `A shard survives the loss of a ${hasZones ? 'zone' : 'host'} only if it has a copy elsewhere. `,
      ...[legend('primary'), ' and ', legend('replica'), ' of shard N.'],
    ],
    h(
      'div.domains',
      { className: `${hasMany ? 'many' : ''} ${isCompact ? 'compact' : ''}` },
      domains.map((domain) => card(domain, { labels, isCompact })),
    ),
  );
}

/** The members that hold a shard's keys, if they would all fail together. */
function confinedCopies({ primary, replicas }: Shard): ClusterNode[] {
  // Once the primary is gone no replica is in sync, and what they hold is all that there is.
  const copies = isReachable(primary)
    ? [primary, ...replicas.filter(isInSync)]
    : replicas.filter(isReachable);
  return !primary.slots.isEmpty && new Set(copies.map(failureDomain)).size === 1 ? copies : [];
}

function toneOf({ nodes, outage, confined }: Domain): 'error' | 'warning' | undefined {
  if (nodes.some(troubleOf)) return 'error';
  return confined.length > 0 || outage?.outcome === 'no-quorum' ? 'warning' : undefined;
}

function troubleOf(node: ClusterNode): string | undefined {
  if (!isReachable(node)) return 'no answer';
  return node.role === 'replica' && !isInSync(node) ? 'not in sync' : undefined;
}

function card(domain: Domain, drawing: Drawing): Element {
  const { nodes } = domain;
  const { zone } = nodes[0];
  const order = (node: ClusterNode): number =>
    2 * (drawing.labels.numberOf(node) ?? 1e9) + Number(node.role === 'replica');
  const members = (some: Members): Element =>
    h(
      'ul.members',
      some.toSorted((a, b) => order(a) - order(b)).map((node) => member(node, domain, drawing)),
    );
  const hosts = [...groupBy(nodes, ({ address }) => address.host).values()];
  return h('article.domain', { className: toneOf(domain) }, [
    zone === undefined ? h('h3', hostName(nodes)) : h('h3', h('small', 'Zone '), name(zone)),
    h('p.outage', outlook(domain, drawing.labels)),
    zone === undefined
      ? members(nodes)
      : h(
          'div.hosts',
          hosts.map((some) => h('div.host', h('h4', hostName(some)), members(some))),
        ),
  ]);
}

function hostName(nodes: Members): Element {
  const hostnames = [...new Set(nodes.flatMap(({ hostname }) => hostname ?? []))];
  return h('span', name(nodes[0].address.host || 'No known address'), [
    hostnames.length === 1 ? h('small.hostname', hostnames.map(name)) : undefined,
  ]);
}

/** What the loss of a domain would do. */
function outlook({ outage, confined }: Domain, labels: ShardLabels): Element {
  if (!outage) return status('error', 'No node here answers.');
  const numbers = [...new Set(confined.flatMap((node) => labels.numberOf(node) ?? []))];
  if (numbers.length > 0) {
    const list = listOf(numbers.sort((a, b) => a - b).map(String), 8);
    const subject = numbers.length === 1 ? `Shard ${list} has` : `Shards ${list} have`;
    return status('warning', `${subject} no synced copy anywhere else.`);
  }
  if (outage.outcome === 'no-quorum')
    return status('warning', `If it were lost, ${outage.message}`);
  const effect =
    outage.outcome === 'failover' ? 'replicas would take over' : 'no failover would be needed';
  return h('span', `If it were lost, ${effect}.`);
}

function member(node: ClusterNode, { confined }: Domain, { labels, isCompact }: Drawing): Element {
  const trouble = troubleOf(node);
  const tone = trouble ? 'error' : confined.includes(node) ? 'warning' : undefined;
  const words = isCompact ? [] : [` ${node.role} `, h('small', `:${node.address.port}`)];
  return h('li.member', { className: tone }, [
    labels.badge(node),
    ...words,
    tone && icon(tone),
    trouble && h('b', trouble),
  ]);
}
