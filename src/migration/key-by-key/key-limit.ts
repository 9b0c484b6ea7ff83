import { refusal } from '../../errors/rct-error.js';
import { count, formatBytes, formatDuration, quoteBytes } from '../../text/wording.js';
import { keySlot } from '../../topology/key-slot.js';
import { nodeTimeoutOf } from '../../topology/server-traits.js';
import { nameOf, replicasOf } from '../../topology/topology.js';
import type { Ends } from '../ends.js';
import type { SizedKey } from '../slot-sizes.js';

// A cautious figure for dumping, restoring and freeing a hash or a sorted set, by its memory.
const BYTES_PER_MS = 25_000;

interface Limit {
  readonly bytes: number;
  /** What a larger key would do. */
  readonly effect: string;
  readonly setting: string;
}

/** Refuses, by name, a key that MIGRATE could not move without harm. */
export function requireMovableKeys(ends: Ends, keys: readonly SizedKey[]): void {
  const limit = limitsOf(ends).reduce((a, b) => (b.bytes < a.bytes ? b : a));
  const [largest, ...others] = keys
    .filter(({ bytes }) => bytes > limit.bytes)
    .sort((a, b) => b.bytes - a.bytes);
  if (!largest) return;
  const { key, bytes, database } = largest;
  const where = `slot ${keySlot(key)}${database === 0 ? '' : `, database ${database}`}`;
  const more = others.length > 0 ? ` So is ${count(others.length, 'more key')} at least.` : '';
  throw refusal(
    'key-too-large',
    `The key ${quoteBytes(key)} (${where}) on ${nameOf(ends.source)} is too large to move: at ` +
      `${formatBytes(bytes)}, over the limit of ${formatBytes(limit.bytes)}, it ${limit.effect}.${more}`,
    `Raise ${limit.setting} for the move, split the key, or leave its slot where it is.`,
  );
}

function limitsOf({ topology, source, target }: Ends): Limit[] {
  const { settings } = target.report;
  const nodeTimeoutMs = Math.min(nodeTimeoutOf(source), nodeTimeoutOf(target));
  const limits: Limit[] = [
    {
      bytes: (nodeTimeoutMs / 2) * BYTES_PER_MS,
      effect: `could block both nodes until they are failed over (${formatDuration(nodeTimeoutMs)})`,
      setting: 'cluster-node-timeout (with the set-timeout command)',
    },
    ...['proto-max-bulk-len', 'client-query-buffer-limit'].map((setting) => ({
      bytes: Number(settings.get(setting)),
      effect: `would not be accepted by ${nameOf(target)}`,
      setting,
    })),
  ];
  if (replicasOf(topology, target).length > 0) {
    const buffers = settings.get('client-output-buffer-limit') ?? '';
    limits.push({
      bytes: Number(/(?:slave|replica) (\d+)/.exec(buffers)?.[1]),
      effect: `would make ${nameOf(target)} drop its replicas`,
      setting: "the target's client-output-buffer-limit for replicas",
    });
  }
  return limits.filter(({ bytes }) => bytes > 0);
}
