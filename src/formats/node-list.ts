import { RctError, usageError } from '../errors/rct-error.js';
import { count, printable } from '../errors/wording.js';
import { readTextFile } from '../files/text-file.js';
import { formatAddress, isZoneName, parseEndpoint, type Endpoint } from '../topology/address.js';
import { MAX_NODES } from './limits.js';

export interface ListedNode {
  readonly endpoint: Endpoint;
  readonly zone?: string;
}

export async function readNodeList(path: string): Promise<ListedNode[]> {
  return parseNodeList(await readTextFile(path, 'the node list'), path);
}

/** One `ADDRESS [ZONE]` a line. A `#` at the start of a word begins a comment. */
export function parseNodeList(text: string, path: string): ListedNode[] {
  const bad = (where: string, reason: string): RctError =>
    usageError(
      'bad-node-list',
      `${printable(path)}${where}: ${reason}`,
      'Write one node a line: its address and, if it has one, its zone, as in "10.0.0.1:7000 east".',
    );
  const nodes: ListedNode[] = [];
  const lineOf = new Map<string, number>();
  for (const [index, line] of text.split('\n').entries()) {
    const where = `, line ${index + 1}`;
    const node = parseLine(line, (reason) => bad(where, reason));
    if (!node) continue;
    const name = formatAddress(node.endpoint);
    const earlier = lineOf.get(name);
    if (earlier !== undefined) throw bad(where, `${name} is on line ${earlier} already.`);
    if (nodes.length === MAX_NODES) throw bad('', `the limit is ${count(MAX_NODES, 'node')}.`);
    lineOf.set(name, index + 1);
    nodes.push(node);
  }
  if (nodes.length === 0) throw bad('', 'it names no node.');
  return nodes;
}

function parseLine(line: string, bad: (reason: string) => RctError): ListedNode | undefined {
  // Files that were joined with cat have a byte-order mark at each seam, which counts as a space.
  const [address, zone, ...rest] = line.replace(/(^|\s)#.*/s, '').match(/\S+/g) ?? [];
  if (address === undefined) return undefined;
  if (rest.length > 0) throw bad('there is more than an address and a zone.');
  // The zone is not repeated: a misplaced password could stand there.
  if (zone !== undefined && /:\d+$|:\/\//.test(zone)) throw bad('there are two addresses.');
  if (zone !== undefined && !isZoneName(zone)) {
    throw bad('a zone is at most 100 printable characters.');
  }
  try {
    return { endpoint: parseEndpoint(address), ...(zone && { zone }) };
  } catch (error) {
    throw error instanceof RctError ? bad(error.message) : error;
  }
}
