import { closest, distance } from 'fastest-levenshtein';
import { stringify } from 'yaml';
import * as z from 'zod/mini';
import { RctError, required, usageError } from '../errors/rct-error.js';
import { count, formatNumber, listOf, printable, quoteInput } from '../text/wording.js';
import { isStandby, type ClusterSpec, type NodeSpec } from '../planning/declared/spec.js';
import {
  formatAddress,
  isZoneName,
  parseAddress,
  withoutCredentials,
} from '../topology/address.js';
import { MAX_NODES } from './limits.js';
import { parseYaml, type Path } from './yaml-document.js';

export const MAX_CLUSTER_FILE_BYTES = 1024 * 1024;

function wholeNumber(min: number, max: number): z.ZodMiniNumberFormat {
  const error = `must be a whole number from ${min} to ${formatNumber(max)}`;
  return z.int(error).check(z.gte(min, error), z.lte(max, error));
}

function described<T extends z.ZodMiniType>(description: string, schema: T): T {
  z.globalRegistry.add(schema, { description });
  return schema;
}

const WEIGHT = 'must be a number from 0 to 1,000,000, such as 2 or 0.5';
const ZONE = 'must be a name of at most 100 printable characters';

const address = described('host:port or [IPv6]:port', z.string('must be host:port'));

const longNode = z.strictObject({
  address,
  zone: z.optional(
    described(
      'What fails together with this node. The default is its host.',
      z.string(ZONE).check(z.maxLength(100, ZONE), z.refine(isZoneName, ZONE)),
    ),
  ),
  weight: z.optional(
    described(
      "The share of the slots for this node's shard. The default is 1, and 0 makes a standby.",
      z.number(WEIGHT).check(z.gte(0, WEIGHT), z.lte(1_000_000, WEIGHT)),
    ),
  ),
});

const NODES = `must be a list of 1 to ${formatNumber(MAX_NODES)} nodes`;

const clusterFile = z.strictObject(
  {
    $schema: z.optional(z.string('must be a path or a URL')),
    version: z.literal(1, 'must be 1, the only version that this rct reads'),
    replicas: described('Replicas for each shard, at least.', wholeNumber(0, 1000)),
    shards: z.optional(
      described('The default is as many as the nodes allow.', wholeNumber(1, MAX_NODES)),
    ),
    nodes: described(
      'Every member of the cluster. A member that is not listed is removed.',
      z
        .array(z.union([address, longNode], 'must be host:port, or have an "address"'), NODES)
        .check(z.minLength(1, NODES), z.maxLength(MAX_NODES, NODES)),
    ),
  },
  'must have the keys version, replicas and nodes',
);

/** What editors are given, as docs/cluster-file.schema.json. */
export function clusterFileJsonSchema(): object {
  return { title: 'rct cluster file', ...z.toJSONSchema(clusterFile, { target: 'draft-7' }) };
}

export function parseClusterFile(text: string, file: string): ClusterSpec {
  const complain = (line: number, reason: string, remedy = EXAMPLE): RctError =>
    usageError('bad-cluster-file', `${printable(file)}, line ${line}: ${reason}`, remedy);
  const { value, lineOf } = parseYaml(text, ['address', 'zone'], complain);
  const result = clusterFile.safeParse(value, { reportInput: true });
  if (!result.success) {
    const { path, reason, remedy } = explain(result.error.issues);
    throw complain(lineOf(path), reason, remedy);
  }
  const lines = new Map<string, number>();
  const nodes = result.data.nodes.map((entry, index): NodeSpec => {
    const line = lineOf(['nodes', index, 'address']);
    const node = readNode(entry, (reason, remedy) => complain(line, reason, remedy));
    const name = formatAddress(node.address);
    const earlier = lines.get(name);
    lines.set(name, line);
    if (earlier === undefined) return node;
    throw complain(line, `${name} is on line ${earlier} already.`, 'List each node once.');
  });
  const { replicas, shards: stated } = result.data;
  const serving = nodes.filter((node) => !isStandby(node)).length;
  const shards = stated ?? Math.max(1, Math.floor(serving / (replicas + 1)));
  const needed = shards * (replicas + 1);
  if (serving >= needed) return { shards, replicas, nodes };
  throw complain(
    lineOf([stated === undefined ? 'replicas' : 'shards']),
    `it takes ${count(needed, 'node')} to make ${count(shards, 'shard')} with ${count(replicas, 'replica')} each, but the file has ${serving}${serving < nodes.length ? ' with a weight above 0' : ''}.`,
    'List more nodes, or lower "shards" or "replicas".',
  );
}

/** The document that `parseClusterFile` reads back as the same spec. */
export function clusterDocument({ shards, replicas, nodes }: ClusterSpec): ClusterDocument {
  const entries = nodes.map((node) => ({ ...node, address: formatAddress(node.address) }));
  return { version: 1, replicas, shards, nodes: entries };
}

export type ClusterDocument = z.infer<typeof clusterFile>;

export function formatClusterFile(document: ClusterDocument): string {
  // Quoted as YAML 1.1 needs, so that other tools do not take zone "no" for false.
  return stringify(document, { compat: 'yaml-1.1', lineWidth: 0 }).trimEnd();
}

const EXAMPLE = 'Correct that line. The export command prints an example, from any cluster.';

function readNode(
  entry: ClusterDocument['nodes'][number],
  bad: (reason: string, remedy: string) => RctError,
): NodeSpec {
  const node = typeof entry === 'string' ? { address: entry } : entry;
  if (/:\/\/|@(?!\d+$)/.test(node.address)) {
    throw bad(
      'an address in a cluster file has no scheme and no credentials.',
      'Write host:port, and pass --tls, --user and the password to the command.',
    );
  }
  try {
    return { ...node, address: parseAddress(node.address) };
  } catch (error) {
    throw error instanceof RctError ? bad(error.message, 'Write host:port or [::1]:port.') : error;
  }
}

interface Fault {
  readonly path: Path;
  readonly reason: string;
  readonly remedy?: string;
}

/** Another version explains all else, and a misspelt key explains a missing one. */
function explain(found: readonly z.core.$ZodIssue[]): Fault {
  const issues = found.flatMap((issue) => {
    const isLong = typeof issue.input === 'object' && !Array.isArray(issue.input);
    const inner = issue.code === 'invalid_union' && isLong ? (issue.errors[1] ?? []) : [];
    if (inner.length === 0) return [issue];
    return inner.map((part) => ({ ...part, path: [...issue.path, ...part.path] }));
  });
  const issue = required(
    issues.find(({ path, input }) => path[0] === 'version' && input !== undefined) ??
      issues.find(({ code }) => code === 'unrecognized_keys') ??
      issues[0],
    'an issue',
  );
  const { path, input, message } = issue;
  if (issue.code === 'unrecognized_keys') return unknownKey(path, issue.keys[0] ?? '');
  const key = path.at(-1);
  if (typeof key !== 'string') {
    return { path, reason: `${key === undefined ? 'the file' : 'a node'} ${message}.` };
  }
  return { path, reason: `"${key}" ${input === undefined ? 'is missing. It ' : ''}${message}.` };
}

const OTHER_WORDS = new Map([
  ...['addr', 'host', 'ip', 'port', 'url', 'endpoint'].map((word) => [word, 'address'] as const),
  ...['az', 'rack', 'region', 'availability-zone'].map((word) => [word, 'zone'] as const),
  ...['masters', 'primaries'].map((word) => [word, 'shards'] as const),
  ...['members', 'servers', 'hosts'].map((word) => [word, 'nodes'] as const),
  ['slaves', 'replicas'],
]);

function unknownKey(path: Path, key: string): Fault {
  const [here, elsewhere] = path.length === 0 ? [clusterFile, longNode] : [longNode, clusterFile];
  const known = Object.keys(here.shape).filter((name) => name !== '$schema');
  const guess = OTHER_WORDS.get(key) ?? closest(key.slice(0, 100), known);
  const isNear =
    OTHER_WORDS.has(key) || key.includes(guess) || distance(key.slice(0, 100), guess) <= 2;
  const hint = Object.hasOwn(elsewhere.shape, key)
    ? ` It belongs ${path.length === 0 ? 'to a node' : 'at the top level'}: check the indentation.`
    : isNear && known.includes(guess)
      ? ` Did you mean "${guess}"?`
      : '';
  return {
    path: [...path, key],
    reason: `${quoteInput(withoutCredentials(key))} is not a key here.${hint}`,
    remedy: `The keys ${path.length === 0 ? 'at the top level' : 'of a node'} are ${listOf(known)}.`,
  };
}
