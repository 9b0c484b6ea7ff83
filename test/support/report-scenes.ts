import type { Survey } from '../../src/analyze/survey.js';
import { checkResult } from '../../src/cluster/check.js';
import { diagnose } from '../../src/diagnosis/diagnose.js';
import { SLOT_COUNT } from '../../src/topology/slots.js';
import { fakeTopology, type FakeNode } from './fake-topology.js';

export const MARKUP = `</style></title>"'><img src=x onerror=alert(1)><script>alert(1)</script>&amp;`;
export const HOSTILE_KEYS = [
  Buffer.from(MARKUP.replaceAll(' ', '/').replace('"', '')),
  Buffer.from([0, 0xff, 0xfe, 0x1b, 0x0a]),
  Buffer.from('long:'.padEnd(100_000, 'w')),
  Buffer.from('משתמש:42'),
  Buffer.from('invoice\u202efdp.exe'),
  Buffer.from(''),
];

/** What a survey of these nodes would give, by the real rules. */
export function surveyOf(nodes: FakeNode[], changes: Partial<Survey> = {}): Survey {
  const topology = fakeTopology(nodes);
  return {
    takenAt: new Date(0),
    topology,
    check: { ...checkResult({ topology }, diagnose({ topology }), false), unchecked: [] },
    largestKeys: largeKeys(
      ['feed:global', 'cart:{42}', 'queue:mail'].map((key) => Buffer.from(key)),
    ),
    sample: { measuredKeys: 150_000, complete: false },
    gaps: [],
    ...changes,
  };
}

function largeKeys(keys: Buffer[]) {
  return keys.map((key, rank) => ({
    key,
    type: 'hash',
    database: 0,
    slot: rank * 3000,
    memoryBytes: 9e7 / (rank + 1),
  }));
}

/** Each primary `pN` is followed by its replica `rN`, on the next host and in the next zone. */
export function pairs(shards: number, hosts: number, zones = 0): FakeNode[] {
  const edge = (at: number) => Math.round((SLOT_COUNT * at) / shards);
  const place = (at: number) => ({
    host: `127.0.1.${(at % hosts) + 1}`,
    zone: zones ? `eu-west-1${'abcdef'[(at % hosts) % zones]}` : undefined,
  });
  return Array.from({ length: shards }, (_, i): FakeNode[] => {
    const keys = 900_000 + ((i * 7919) % 13) * 60_000;
    const info = { db0: `keys=${keys}`, used_memory: keys * 1700, master_repl_offset: 9e8 };
    const first = hosts >= 2 * shards ? 2 * i : i;
    return [
      { name: `p${i}`, ...place(first), slots: `${edge(i)}-${edge(i + 1) - 1}`, info },
      {
        name: `r${i}`,
        ...place(first + 1),
        replicaOf: `p${i}`,
        info: { ...info, slave_repl_offset: 9e8 - (i % 4) * 30_000 },
      },
    ];
  }).flat();
}

export function changed(nodes: FakeNode[], changes: Record<string, Partial<FakeNode>>) {
  return nodes.map((node) => ({ ...node, ...changes[node.name] }));
}

function brokenHundred() {
  const nodes = changed(pairs(50, 24, 3), {
    p0: { slots: '0-99,101-199' },
    r3: { host: '127.0.1.4', zone: 'eu-west-1a' },
    p9: { migrating: { 3000: 'p10' } },
    p10: { importing: { 3000: 'p9' } },
    r12: { info: { master_link_status: 'down' } },
    p13: { info: { db0: 'keys=12345678', used_memory: 7.9e9, maxmemory: 8e9 } },
  });
  const isDown = ({ host }: FakeNode) => ['127.0.1.8', '127.0.1.9'].includes(host!);
  return nodes.map((node) => ({ ...node, dead: isDown(node) }));
}

function scattered() {
  const everyThird = (from: number) =>
    Array.from({ length: SLOT_COUNT }, (_, slot) => slot).filter((slot) => slot % 3 === from);
  const slots = (from: number) => ({ slots: everyThird(from).join() });
  return changed(pairs(3, 3), { p0: slots(0), p1: slots(1), p2: slots(2) });
}

function hostile() {
  const zones = [MARKUP, 'אזור\u202e-1', 'z'.repeat(300)];
  const nodes = pairs(3, 3).map((node, index) => ({
    ...node,
    zone: zones[index >> 1],
    info: { ...node.info, redis_version: index === 0 ? MARKUP : '7.0.15' },
  }));
  return surveyOf(nodes, {
    largestKeys: largeKeys(HOSTILE_KEYS).map((key, rank) =>
      rank > 0 ? key : { ...key, type: MARKUP },
    ),
    gaps: [{ code: 'keys-unread', nodes: [], message: MARKUP, remedies: [MARKUP] }],
  });
}

/** Clusters that a page must show well. */
export const SCENES = {
  'six healthy': () => surveyOf(pairs(3, 3)),
  'six broken': () =>
    surveyOf(
      changed(pairs(3, 3), {
        p0: { slots: '0-4999', migrating: { 77: 'p1' } },
        r0: { host: '127.0.1.1' },
        p2: { dead: true },
      }),
    ),
  'a hundred in zones': () => surveyOf(pairs(50, 24, 3)),
  'a hundred pods in zones': () => surveyOf(pairs(50, 100, 3)),
  'a hundred broken': () => surveyOf(brokenHundred()),
  'a hundred hosts': () =>
    surveyOf(changed(pairs(50, 100), { r7: { host: '127.0.1.15' }, r30: { dead: true } })),
  'scattered slots': () => surveyOf(scattered()),
  'hostile names': hostile,
};
