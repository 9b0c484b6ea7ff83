import { createHash } from 'node:crypto';
import { asText } from '../../connection/replies.js';
import { within } from '../../connection/wait.js';
import type { NodeLine } from '../../topology/cluster-nodes.js';
import { parseInfoFields } from '../../topology/server-info.js';
import { question, type Client } from '../client/client.js';
import type { Node } from '../nodes/nodes.js';
import { array, bulk, error, isError, NOTHING, textOf } from '../resp/frames.js';
import { elementsOf } from '../resp/reply-framer.js';
import { layoutOf } from './across-shards.js';
import { textAt, type Call } from './call.js';

// A cursor holds, from its low end: a check, a step, and the node's own cursor. The steps go over
// the primaries twice. The second time is only for those that are importing a slot, since a key can
// have come to them from a shard that was scanned later.
//
// The check stands for the primaries and their slots, and for the server process that gave the
// node's cursor. When it no longer fits, keys may be behind the scan, and it starts again: SCAN may
// repeat a key, but may not miss one.
const CHECKS = 2n ** 18n;
const CURSORS = 2n ** 64n;
const INFO_MS = 1000;
const INVALID = error('ERR invalid cursor');

export async function scan(client: Client, { args }: Call): Promise<Buffer> {
  const { nodes } = client.shared;
  const text = textAt(args, 1);
  if (!/^\d{1,20}$/.test(text) || BigInt(text) >= CURSORS) return INVALID;
  const given = BigInt(text);
  if (given === 0n) await nodes.directory.refresh().catch(() => undefined);
  const { primaries } = nodes;
  const layout = primaries.map(({ line }) => line);
  const steps = BigInt(2 * primaries.length);
  const cursorOf = (step: number, own = 0n, process = ''): bigint =>
    (own * steps + BigInt(step)) * CHECKS + checkOf(layout, process);
  const page = (cursor: bigint, keys: Buffer): Buffer =>
    cursor < CURSORS
      ? array([bulk(`${cursor}`), keys])
      : error('ERR a shard has too many keys for a cursor of 64 bits');

  const [step, own] = [Number((given / CHECKS) % steps), given / CHECKS / steps];
  const node = primaries[step % primaries.length];
  if (!node) return INVALID;
  const asking = client.ask(question(['SCAN', `${own}`, ...args.slice(2)], { shard: node.line }));
  const [before, reply] = await Promise.all([processOf(node), asking]);
  if (isError(reply)) return reply;
  const [next = bulk(0), keys = array([])] = elementsOf(reply.length > 0 ? reply : NOTHING);
  const process = await processOf(node);
  const fits = given === 0n || given === cursorOf(step, own, own === 0n ? '' : process);
  if (!fits || before !== process || !node.isPrimary) {
    // Another instance may have a newer map.
    await nodes.directory.refresh().catch(() => undefined);
    return page(
      checkOf(
        nodes.primaries.map(({ line }) => line),
        '',
      ),
      keys,
    );
  }
  if (textOf(next) !== '0') return page(cursorOf(step, BigInt(textOf(next)), process), keys);
  if (step + 1 < primaries.length) return page(cursorOf(step + 1), keys);
  const now = await nodes.survey();
  if (checkOf(now, '') !== checkOf(layout, '')) {
    return page(
      checkOf(
        nodes.primaries.map(({ line }) => line),
        '',
      ),
      keys,
    );
  }
  const importer = now.findIndex(
    (line, at) => primaries.length + at > step && line?.importing.size,
  );
  return page(importer < 0 ? 0n : cursorOf(primaries.length + importer), keys);
}

/** Never 0, which ends a scan. */
function checkOf(lines: readonly (NodeLine | undefined)[], process: string): bigint {
  const facts = [lines.map((line) => line?.id), layoutOf(lines), process].join('\n');
  return 1n + (createHash('sha256').update(facts).digest().readBigUInt64BE() % (CHECKS - 1n));
}

/** Empty if rct's own user may not ask. */
async function processOf({ member }: Node): Promise<string> {
  let runId = '';
  const asking = member.send([['INFO', 'server']]).then(([info]) => {
    if (Buffer.isBuffer(info)) runId = parseInfoFields(asText(info)).get('run_id') ?? '';
  });
  await within(INFO_MS, asking);
  return runId;
}
