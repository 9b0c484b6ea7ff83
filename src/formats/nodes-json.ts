import * as z from 'zod/mini';
import type { Address } from '../topology/address.js';
import { SlotSet } from '../topology/slots.js';
import { reachableNodes, type Topology } from '../topology/topology.js';
import { checkShape, parseBackupJson, slotSchema } from './backup-manifest.js';

/** The description of a cluster that `redis-cli --cluster backup` writes. */
export const NODES_JSON = 'nodes.json';

const nodesSchema = z.array(
  z.object({
    name: z.string().check(z.regex(/^[\da-f]{40}$/)),
    host: z.string().check(z.regex(/^[\w.:%-]{0,253}$/)),
    port: z.int(),
    replicate: z.nullable(z.string()),
    slots: z.array(
      z.array(slotSchema).check(
        z.minLength(1),
        z.maxLength(2),
        z.refine(([from = 0, to = from]) => from <= to),
      ),
    ),
    importing: z.optional(z.record(z.string().check(z.regex(/^\d{1,5}$/)), z.string())),
  }),
);

export interface ListedPrimary {
  readonly id: string;
  /** What redis-cli and valkey-cli call its RDB file. */
  readonly fileNames: readonly string[];
  readonly slots: SlotSet;
  /** Slots that were on their way to it. */
  readonly importing: SlotSet;
}

export function rdbFileName({ host, port }: Address, id: string): string {
  return `redis-node-${host.replace(/[^\w.:-]/g, '_')}-${port}-${id}.rdb`;
}

export function formatNodesJson(topology: Topology): string {
  const nodes = reachableNodes(topology).map((node) => ({
    name: node.id,
    host: node.address.host,
    port: node.address.port,
    replicate: node.primaryId ?? null,
    slots: node.slots.ranges.map(([from, to]) => (from === to ? [from] : [from, to])),
    slots_count: node.slots.size,
    flags: node.role === 'primary' ? 'master' : 'slave',
    current_epoch: node.configEpoch,
  }));
  return `${JSON.stringify(nodes, undefined, 2)}\n`;
}

export function parseNodesJson(text: string, path: string): ListedPrimary[] {
  return checkShape(nodesSchema, parseBackupJson(text, path), path)
    .filter(({ replicate }) => replicate === null)
    .map(({ name, host, port, slots, importing = {} }) => {
      const file = rdbFileName({ host, port }, name);
      return {
        id: name,
        fileNames: [file, file.replace('redis', 'valkey')],
        slots: SlotSet.fromRanges(slots.map(([from = 0, to = from]) => [from, to])),
        importing: SlotSet.all.intersect(SlotSet.of(Object.keys(importing).map(Number))),
      };
    });
}
