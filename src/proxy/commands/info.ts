import { addTo } from '../../collections/totals.js';
import { within } from '../../connection/wait.js';
import type { InfoFields } from '../../topology/info-fields.js';
import { parseInfoFields } from '../../topology/server-info.js';
import { question, type Client } from '../client/client.js';
import { ask } from '../nodes/account.js';
import { isError, textOf, verbatim } from '../resp/frames.js';
import { commandOf, type Call } from './call.js';

// Many clients send INFO as they connect, so it must not wait for a shard that is away.
const SHARDS_MS = 500;
const LONGEST_REQUEST = 4096;

const SUMMED = new Set(
  (
    'used_memory used_memory_rss used_memory_peak used_memory_dataset maxmemory blocked_clients ' +
    'total_commands_processed instantaneous_ops_per_sec total_net_input_bytes total_net_output_bytes ' +
    'expired_keys evicted_keys keyspace_hits keyspace_misses rdb_changes_since_last_save'
  ).split(' '),
);

/** One primary's INFO, with the totals of all shards. */
export async function info(client: Client, { args, frame }: Call): Promise<Buffer> {
  const { account, protocol, shared } = client;
  const { primaries } = shared.nodes;
  const heard = new Array<Buffer | undefined>(primaries.length).fill(undefined);
  const asking = primaries.map(async (node, at) => {
    const link = frame.length < LONGEST_REQUEST ? account?.sharedLink(node) : undefined;
    const reply = link && !link.isStalled ? await ask(link, [commandOf(args)]) : undefined;
    if (Buffer.isBuffer(reply) && !isError(reply)) heard[at] = reply;
  });
  await within(SHARDS_MS, Promise.all(asking));
  const replies = heard.filter((reply) => reply !== undefined);
  const first = replies[0] ?? (await client.ask(question(commandOf(args))));
  if (isError(first)) return first;
  const texts = (replies.length > 0 ? replies : [first]).map(textOf);
  const own = {
    connected_clients: `${client.peers.size}`,
    tcp_port: `${client.socket.localPort ?? 0}`,
  };
  return verbatim(asOneServer(texts, own, primaries.length - texts.length), protocol);
}

export function asOneServer(
  texts: readonly string[],
  own: Record<string, string> = {},
  silentShards = 0,
): string {
  const shards = texts.map(parseInfoFields);
  const fields = new Map(
    Object.entries({
      redis_mode: 'standalone',
      server_mode: 'standalone',
      cluster_enabled: '0',
      ...own,
    }),
  );
  for (const field of SUMMED) {
    const total = shards.reduce((sum, shard) => sum + Number(shard.get(field) ?? 0), 0);
    fields.set(field, `${total}`).set(`${field}_human`, forHumans(total));
  }
  const silent = silentShards > 0 ? [`rct_silent_shards:${silentShards}`] : [];
  const lines = (texts[0] ?? '').split('\r\n').flatMap((line) => {
    const [field = ''] = line.split(':', 1);
    if (line === '# Keyspace') return [line, ...(silentShards > 0 ? [] : keyspaceOf(shards))];
    if (line === '# Server') return [line, ...silent];
    if (/^db\d+$/.test(field)) return [];
    return [fields.has(field) ? `${field}:${fields.get(field) ?? ''}` : line];
  });
  return lines.join('\r\n');
}

function keyspaceOf(shards: readonly InfoFields[]): string[] {
  const databases = new Map<number, Map<string, number>>();
  for (const [name, value] of shards.flatMap((shard) => shard.numbered('db'))) {
    const totals = databases.get(name) ?? new Map<string, number>();
    databases.set(name, totals);
    const counts = new Map(value.split(',').map((pair) => pair.split('=') as [string, string]));
    for (const [count, amount] of counts) {
      addTo(
        totals,
        count,
        Number(amount) * (count === 'avg_ttl' ? Number(counts.get('expires')) : 1),
      );
    }
  }
  return [...databases]
    .sort(([a], [b]) => a - b)
    .map(([name, totals]) => {
      totals.set(
        'avg_ttl',
        Math.round((totals.get('avg_ttl') ?? 0) / (totals.get('expires') || 1)),
      );
      return `db${name}:${[...totals].map((pair) => pair.join('=')).join(',')}`;
    });
}

// As the servers write it.
function forHumans(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return power === 0
    ? `${bytes}B`
    : `${(bytes / 1024 ** power).toFixed(2)}${' KMGT'.charAt(power)}`;
}
