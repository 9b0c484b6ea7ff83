import { sum } from '../collections/totals.js';
import { printable } from '../text/wording.js';
import type { Address } from './address.js';
import { InfoFields } from './info-fields.js';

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
  /** Those of them that have a time to live. */
  readonly expiringKeys: number;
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
  /** The version of each loaded module, by its name. */
  readonly modules: ReadonlyMap<string, number>;
  /** Every field, as text. */
  readonly fields: InfoFields;
}

export function parseServerInfo(text: string): ServerInfo {
  const fields = parseInfoFields(text);
  const number = (name: string): number => Number(fields.get(name)) || 0;
  const valkeyVersion = fields.get('valkey_version');
  const zone = fields.get('availability_zone');
  const primaryHost = fields.get('master_host');
  const databases = fields.numbered('db');
  const keysByDatabase = keysOf(databases, 'keys');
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
    expiringKeys: sum(keysOf(databases, 'expires').values()),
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
    modules: modulesIn(text),
    fields,
  };
}

export function parseInfoFields(text: string): InfoFields {
  return new InfoFields(text);
}

// Every module's line has the same field name.
function modulesIn(text: string): Map<string, number> {
  const lines = [...text.matchAll(/^module:name=(.+?),ver=(-?\d+)/gm)];
  return new Map(lines.map(([, name = '', version]) => [printable(name), Number(version)]));
}

function keysOf(
  databases: readonly [number, string][],
  which: 'keys' | 'expires',
): Map<number, number> {
  const pattern = which === 'keys' ? /^keys=(\d+)/ : /,expires=(\d+)/;
  const keys = new Map<number, number>();
  for (const [database, value] of databases) {
    const amount = pattern.exec(value);
    if (amount) keys.set(database, Number(amount[1]));
  }
  return keys;
}

function linkDownSecondsIn(fields: InfoFields): number | undefined {
  const seconds = Number(fields.get('master_link_down_since_seconds'));
  if (Number.isNaN(seconds)) return undefined;
  // For a link that was never up, Redis 6.0 counts from 1970, and later servers say -1.
  return seconds < 0 || seconds > 1e9 ? Infinity : seconds;
}

function replicasIn(fields: InfoFields): ConnectedReplica[] {
  return fields.numbered('slave').flatMap(([, value]) => {
    const match = /^ip=([^,]+),port=([1-9]\d*),/.exec(value);
    return match
      ? { host: match[1] ?? '', port: Number(match[2]), online: value.includes('state=online') }
      : [];
  });
}
