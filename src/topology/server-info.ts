import { sum } from '../collections/totals.js';
import { printable } from '../errors/wording.js';
import type { Address } from './address.js';

interface ConnectedReplica extends Address {
  /** It has been sent the whole snapshot. */
  readonly online: boolean;
}

/** What rct uses of `INFO`. */
export interface ServerInfo {
  readonly flavor: 'redis' | 'valkey';
  readonly version: string;
  readonly clusterEnabled: boolean;
  readonly loading: boolean;
  readonly zone?: string;
  readonly usedMemory: number;
  /** 0 when there is no limit. */
  readonly maxMemory: number;
  readonly evictionPolicy: string;
  readonly evictedKeys: number;
  /** Keys in all databases. */
  readonly keys: number;
  /** Only the databases that hold keys. */
  readonly keysByDatabase: ReadonlyMap<number, number>;
  /** How much of the replication stream this node has written or, as a replica, applied. */
  readonly replicationOffset: number;
  /** On a replica: it has finished its sync and is connected. */
  readonly linkUp: boolean;
  /** On a replica: the address that it replicates from, as `host:port`. */
  readonly replicatesFrom?: string;
  /** On a replica with no link: for how long. Infinity if it has had none since it started. */
  readonly linkDownSeconds?: number;
  /** The history that its data comes from. Offsets compare only within one. */
  readonly replicationId?: string;
  /** The history before the last failover, and the offset at which it ended. */
  readonly forkedFrom?: { readonly id: string; readonly offset: number };
  /** On a replica: it is receiving or loading its primary's snapshot. */
  readonly syncing: boolean;
  /** On a primary: where its replicas listen, whether or not they have finished their sync. */
  readonly connectedReplicas: readonly ConnectedReplica[];
  /** Changes when the server restarts. */
  readonly runId?: string;
  /** Every field, as text. */
  readonly fields: ReadonlyMap<string, string>;
}

export function parseServerInfo(text: string): ServerInfo {
  const fields = parseInfoFields(text);
  const number = (name: string): number => Number(fields.get(name)) || 0;
  const valkeyVersion = fields.get('valkey_version');
  const zone = fields.get('availability_zone');
  const primaryHost = fields.get('master_host');
  const keysByDatabase = keysOf(fields);
  return {
    flavor: valkeyVersion ? 'valkey' : 'redis',
    version: valkeyVersion ?? fields.get('redis_version') ?? 'unknown',
    clusterEnabled: number('cluster_enabled') === 1,
    loading: number('loading') === 1,
    ...(zone && { zone }),
    usedMemory: number('used_memory'),
    maxMemory: number('maxmemory'),
    evictionPolicy: fields.get('maxmemory_policy') ?? 'noeviction',
    evictedKeys: number('evicted_keys'),
    keys: sum(keysByDatabase.values()),
    keysByDatabase,
    replicationOffset: number(primaryHost ? 'slave_repl_offset' : 'master_repl_offset'),
    linkUp: fields.get('master_link_status') === 'up',
    ...(primaryHost && { replicatesFrom: `${primaryHost}:${number('master_port')}` }),
    linkDownSeconds: linkDownSecondsIn(fields),
    replicationId: fields.get('master_replid'),
    ...(number('second_repl_offset') > 0 && {
      forkedFrom: { id: fields.get('master_replid2') ?? '', offset: number('second_repl_offset') },
    }),
    syncing: number('master_sync_in_progress') === 1,
    connectedReplicas: replicasIn(fields),
    runId: fields.get('run_id'),
    fields,
  };
}

/** The `name:value` lines of `INFO` or `CLUSTER INFO`. */
export function parseInfoFields(text: string): Map<string, string> {
  const fields = new Map<string, string>();
  for (const row of text.split(/\r?\n/)) {
    const colon = row.indexOf(':');
    if (colon > 0 && row[0] !== '#')
      fields.set(row.slice(0, colon), printable(row.slice(colon + 1)));
  }
  return fields;
}

function keysOf(fields: ReadonlyMap<string, string>): Map<number, number> {
  const keys = new Map<number, number>();
  for (const [name, value] of fields) {
    const amount = /^db\d+$/.test(name) && /^keys=(\d+)/.exec(value);
    if (amount) keys.set(Number(name.slice(2)), Number(amount[1]));
  }
  return keys;
}

function linkDownSecondsIn(fields: ReadonlyMap<string, string>): number | undefined {
  const seconds = Number(fields.get('master_link_down_since_seconds'));
  if (Number.isNaN(seconds)) return undefined;
  // For a link that was never up, Redis 6.0 counts from 1970, and later servers say -1.
  return seconds < 0 || seconds > 1e9 ? Infinity : seconds;
}

function replicasIn(fields: ReadonlyMap<string, string>): ConnectedReplica[] {
  return [...fields].flatMap(([name, value]) => {
    const match = /^slave\d+$/.test(name) && /^ip=([^,]+),port=([1-9]\d*),/.exec(value);
    return match
      ? { host: match[1] ?? '', port: Number(match[2]), online: value.includes('state=online') }
      : [];
  });
}
