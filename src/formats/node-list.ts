import { isIP } from 'node:net';
import { RctError, usageError } from '../errors/rct-error.js';
import { count, printable, quoteInput } from '../text/wording.js';
import { readTextFile } from '../files/text-file.js';
import {
  formatAddress,
  isHost,
  isZoneName,
  parseEndpoint,
  withoutCredentials,
  type Endpoint,
} from '../topology/address.js';
import { MAX_NODES } from './limits.js';
import { cellsOf, separatorOf, type Separator } from './table-row.js';

const LONGEST_LINE = 8192;

/** The titles of a header row, in lower case and with letters only. */
const TITLES = {
  address: /^(node|server)?(address|addr|host|hostname|hostport|ip|ipaddress|endpoint|url)$/,
  port: /^port(number)?$/,
  zone: /^(zone|az|availabilityzone)(name)?$/,
  /** The address, where no other column is. */
  name: /^(nodes?|servers?|name)$/,
  ignored: /^(notes?|comments?|remarks?|description|id|)$/,
};

const ROLE_TITLE = /role|type|shard|slot|primary|master|replica|slave/i;

interface Header {
  readonly separator: Separator;
  readonly columns: readonly (keyof typeof TITLES)[];
}

type Fields = Partial<Record<'address' | 'port' | 'zone', string>>;
type Complaint = (reason: string) => RctError;

export interface ListedNode {
  readonly endpoint: Endpoint;
  readonly zone?: string;
}

export async function readNodeList(path: string): Promise<ListedNode[]> {
  return parseNodeList(await readTextFile(path, 'the node list'), path);
}

/** One `ADDRESS [PORT] [ZONE]` a line, or the columns that a header row names. */
export function parseNodeList(text: string, path: string): ListedNode[] {
  const bad = (where: string, reason: string): RctError =>
    usageError(
      'bad-node-list',
      `${printable(path)}${where}: ${reason}`,
      'Write one node per line: its address and, if it has one, its zone, as in "10.0.0.1:7000 east".',
    );
  const nodes: ListedNode[] = [];
  const lineOf = new Map<string, number>();
  let header: Header | undefined;
  let first: { address: string; bad: Complaint } | undefined;
  for (const [index, line] of text.split('\n').entries()) {
    const where = `, line ${index + 1}`;
    const badLine: Complaint = (reason) => bad(where, reason);
    if (/^\s*(#|$|"?sep=.?"?\s*$)/i.test(line)) continue;
    if (line.length > LONGEST_LINE) throw badLine('it is far too long.');
    const titles = parseHeader(line, badLine);
    if (titles && !header && nodes.length > 0) {
      throw badLine('a header row must come first. Start the lines above it with #.');
    }
    header = titles ?? header;
    const fields = titles ? {} : header ? byHeader(line, header, badLine) : byPlace(line, badLine);
    if (!Object.values(fields).some(Boolean)) continue;
    const node = nodeOf(fields, badLine);
    first ??= { address: fields.address ?? '', bad: badLine };
    const name = formatAddress(node.endpoint);
    const earlier = lineOf.get(name);
    if (earlier !== undefined) throw bad(where, `${name} is on line ${earlier} already.`);
    if (nodes.length === MAX_NODES) throw bad('', `the limit is ${count(MAX_NODES, 'node')}.`);
    lineOf.set(name, index + 1);
    nodes.push(node);
  }
  if (!first) throw bad('', 'it names no node.');
  if (!header && isTitle(first.address, nodes.slice(1))) {
    throw first.bad(
      'this looks like a title. Start the line with #. If it is a node, add its port.',
    );
  }
  return nodes;
}

function parseHeader(line: string, bad: Complaint): Header | undefined {
  const separator = ([',', ';', '\t'] as const).find((sign) => line.includes(sign)) ?? ' ';
  const titles = cellsOf(line, separator);
  // A hostname such as node1 or host.example is no title.
  const kinds = titles.map((title) => {
    const word = title.toLowerCase().replace(/\([^()]*\)|[\s_:-]/g, '');
    return (Object.keys(TITLES) as Header['columns']).find((kind) => TITLES[kind].test(word));
  });
  const at = kinds.includes('address') ? kinds.indexOf('address') : kinds.indexOf('name');
  const isData = titles.some((title) => /^\d+$|:\d/.test(title));
  if (at < 0 || isData || (kinds[at] === 'name' && kinds.includes(undefined))) return undefined;
  const columns = kinds.map((kind, index) => {
    const title = quoteInput(withoutCredentials(titles[index] ?? ''));
    // A column that may be the zone, or that gives roles, must not be dropped in silence.
    if (!kind && kinds.includes('zone') && !ROLE_TITLE.test(title)) return 'ignored';
    if (!kind) throw bad(`the column ${title} is not one of address, port, zone and notes.`);
    if (kind !== 'ignored' && kinds.indexOf(kind) < index) {
      throw bad(`the column ${title} repeats an earlier one.`);
    }
    return index === at ? 'address' : kind;
  });
  return { separator, columns };
}

function byHeader(line: string, { separator, columns }: Header, bad: Complaint): Fields {
  const cells = cellsOf(line, separator);
  if (cells.length > columns.length) throw bad('there are more cells than the header row has.');
  const cell = (kind: keyof Fields): string | undefined => cells[columns.indexOf(kind)];
  return { address: cell('address'), port: cell('port')?.replace(/\.0$/, ''), zone: cell('zone') };
}

function byPlace(line: string, bad: Complaint): Fields {
  // A line that was copied from a shell command ends with a backslash.
  const cells = cellsOf(line.replace(/\s\\\s*$/, ''), separatorOf(line)).filter(Boolean);
  // A spreadsheet with one column puts the whole line in quotes.
  const [only = ''] = cells;
  const [address = '', ...rest] = cells.length === 1 ? cellsOf(only, separatorOf(only)) : cells;
  // A number of one or two digits is a zone.
  const port = lacksPort(address) && /^\d{3,}$/.test(rest[0] ?? '') ? rest.shift() : undefined;
  if (rest.length > 1) throw bad('there is more than an address and a zone.');
  const [zone = ''] = rest;
  if (isNeighbourPort(zone, port ?? '')) throw bad('there are two ports.');
  return { address: port ? address.replace(/(?<!:):$/, '') : address, port, zone };
}

function nodeOf({ address, port, zone }: Fields, bad: Complaint): ListedNode {
  if (!address) throw bad('there is no address.');
  if (port && /:\d+$/.test(address) && !isHost(address)) {
    throw bad('there are two ports.');
  }
  // The zone is not repeated: a misplaced password could stand there.
  if (zone && /:\d+$|:\/\//.test(zone)) throw bad('there are two addresses.');
  if (zone && !isZoneName(zone)) throw bad('a zone is at most 100 printable characters.');
  const host = address.includes(':') && isHost(address) ? `[${address}]` : address;
  try {
    return { endpoint: parseEndpoint(port ? `${host}:${port}` : address), ...(zone && { zone }) };
  } catch (error) {
    throw error instanceof RctError ? bad(error.message) : error;
  }
}

// In fd00::3:7000, as the servers print it, the last part is the port.
function lacksPort(address: string): boolean {
  return !/:\d+(@\d+)?$/.test(address) || /::\d+$/.test(address);
}

/** Such as 7001 or the bus port 17000 after 7000. Any other number may be a zone. */
function isNeighbourPort(word: string, port: string): boolean {
  const arePorts = [word, port].every((text) => /^\d{4,5}$/.test(text));
  return arePorts && Math.abs(Number(word) - Number(port)) % 10_000 < 100;
}

/** A heading above a list of IPs. Read as a host, it could even lead to some other server. */
function isTitle(address: string, others: readonly ListedNode[]): boolean {
  const isWord = /^(\[\p{L}+\]|\p{Lu}\p{L}+)$/u.test(address);
  return isWord && others.length > 0 && others.every(({ endpoint }) => isIP(endpoint.host) !== 0);
}
