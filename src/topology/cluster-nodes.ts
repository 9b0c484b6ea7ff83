import { failure, type RctError } from '../errors/rct-error.js';
import { printable, quoteInput } from '../text/wording.js';
import { canonicalHost, isHost, type Address } from './address.js';
import { parseSlotRange, SlotSet, type SlotRange } from './slots.js';

export type Role = 'primary' | 'replica';

/** One line of `CLUSTER NODES`. Only the line flagged `myself` is first-hand. */
export interface NodeLine {
  readonly id: string;
  /** The host is empty while the node's IP is not known. */
  readonly address: Address;
  readonly busPort: number;
  readonly hostname?: string;
  /** As the server spells them: myself, master, slave, fail?, fail, handshake, noaddr, nofailover. */
  readonly flags: readonly string[];
  readonly role: Role;
  readonly primaryId?: string;
  readonly configEpoch: number;
  readonly connected: boolean;
  readonly slots: SlotSet;
  /** Open slots, each with the ID of the node at its other end. */
  readonly migrating: ReadonlyMap<number, string>;
  readonly importing: ReadonlyMap<number, string>;
}

/** The cluster as one node sees it. */
export interface View {
  readonly myself: NodeLine;
  /** Every node that it knows, itself included. */
  readonly lines: readonly NodeLine[];
  /** Meetings under way. Their IDs are made up, so they are not among the lines. */
  readonly handshakes: readonly NodeLine[];
}

/**
 * N nodes give N² lines, nearly all alike but for their ping times. Views that are parsed with one
 * cache share those lines, so that each is parsed once and can be compared by identity.
 */
export type LineCache = Map<string, { head: string; tail: string; line: NodeLine }>;

const ID_LENGTH = 40;
const NO_MARKS: ReadonlyMap<number, string> = new Map();

// A line is recalled only for the same text, so all clusters can share one cache.
const SHARED_LINES: LineCache = new Map();
const MOST_CACHED_LINES = 4096;

export function parseClusterNodes(text: string, cache = SHARED_LINES): View {
  if (cache.size > MOST_CACHED_LINES) cache.clear();
  const lines: NodeLine[] = [];
  const handshakes: NodeLine[] = [];
  let myself: NodeLine | undefined;
  for (const row of text.split('\n')) {
    const line = recall(row, cache);
    if (line) lines.push(line);
    else if (row.trim() !== '') {
      const parsed = parseLine(row, cache);
      if (parsed.flags.includes('myself')) myself = parsed;
      (parsed.flags.includes('handshake') ? handshakes : lines).push(parsed);
    }
  }
  if (!myself) throw badReply('none of its lines is flagged myself');
  return { myself, lines, handshakes };
}

function recall(row: string, cache: LineCache): NodeLine | undefined {
  const known = cache.get(row.slice(0, ID_LENGTH));
  if (!known || row.slice(0, known.head.length) !== known.head) return undefined;
  const afterTimes = row.indexOf(' ', row.indexOf(' ', known.head.length) + 1);
  return row.slice(afterTimes) === known.tail ? known.line : undefined;
}

function parseLine(row: string, cache: LineCache): NodeLine {
  const fields = row.trim().split(' ');
  const [id = '', endpoint = '', flagList = '', primaryId = '', , , epoch = '', link] = fields;
  const where = parseEndpointField(endpoint);
  const hasPrimary = isNodeId(primaryId);
  if (!isNodeId(id) || !where || !/^\d+$/.test(epoch) || !link) throw badLine(row);
  if (!hasPrimary && primaryId !== '-') throw badLine(row);
  const flags = printable(flagList).split(',');
  const line: NodeLine = {
    id,
    ...where,
    flags,
    role: flags.includes('slave') || flags.includes('replica') ? 'replica' : 'primary',
    ...(hasPrimary && { primaryId }),
    configEpoch: Number(epoch),
    connected: link === 'connected',
    ...parseSlotFields(fields.slice(8), row),
  };
  if (!flags.includes('myself') && !flags.includes('handshake')) {
    const [head, tail] = [fields.slice(0, 4).join(' '), fields.slice(6).join(' ')];
    cache.set(id, { head: `${head} `, tail: ` ${tail}`, line });
  }
  return line;
}

/** `ip:port[@busport][,hostname][,name=value]...` */
function parseEndpointField(
  field: string,
): Pick<NodeLine, 'address' | 'busPort' | 'hostname'> | undefined {
  const [location = '', hostname = ''] = field.split(',');
  const match = /^(.*):(\d{1,5})(?:@(\d{1,5}))?$/.exec(location);
  if (!match) return undefined;
  const host = (match[1] ?? '').replace(/^\[(.*)\]$/, '$1');
  const port = Number(match[2]);
  return {
    // `cluster-announce-ip` takes any text. What is not a host counts as no address.
    address: { host: isHost(host) ? canonicalHost(host) : '', port },
    busPort: match[3] === undefined ? port + 10000 : Number(match[3]),
    ...(isHost(hostname) && { hostname: canonicalHost(hostname) }),
  };
}

function parseSlotFields(
  fields: readonly string[],
  row: string,
): Pick<NodeLine, 'slots' | 'migrating' | 'importing'> {
  const ranges: SlotRange[] = [];
  const marks: Record<string, Map<number, string>> = {};
  for (const field of fields) {
    const [, slot = field, arrow, peer = ''] = /^\[(\d+)-([<>])-(\w{40})\]$/.exec(field) ?? [];
    const range = parseSlotRange(slot);
    if (!range) throw badLine(row);
    if (arrow) (marks[arrow] ??= new Map()).set(range[0], peer);
    else ranges.push(range);
  }
  return {
    slots: SlotSet.fromRanges(ranges),
    migrating: marks['>'] ?? NO_MARKS,
    importing: marks['<'] ?? NO_MARKS,
  };
}

/** When the viewer sent this node a ping that has no answer yet, or 0. Lines leave such times out. */
export function unansweredPing(text: string, id: string): number {
  const row = text.split('\n').find((one) => one.startsWith(id));
  return Number(row?.split(' ')[4] ?? 0);
}

/** The viewer has had no answer from it for the node timeout. */
export function isSuspected({ flags }: NodeLine): boolean {
  return flags.includes('fail') || flags.includes('fail?');
}

/** A link that is only being dialled counts as connected too, until the node timeout. */
export function isLinked(line: NodeLine): boolean {
  return line.connected && !isSuspected(line);
}

export function isNodeId(text: string): boolean {
  return /^[\da-z]{40}$/.test(text);
}

function badLine(row: string): RctError {
  return badReply(`it has the line ${quoteInput(row)}`);
}

function badReply(reason: string): RctError {
  return failure(
    'bad-reply',
    `The reply to CLUSTER NODES is not understood: ${reason}.`,
    'Check that the address is a Redis or Valkey node and not a proxy.',
  );
}
