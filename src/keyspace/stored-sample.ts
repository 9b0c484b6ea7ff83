import type { Cluster } from '../cluster/cluster.js';
import { requirePermissions } from '../cluster/permissions.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { refusal } from '../errors/rct-error.js';
import type { HashingPolicy } from '../formats/hashing-policy.js';
import { keyStoredAs, withoutPrefix } from '../formats/stored-names.js';
import { count, formatNumber, listOf, quoteBytes } from '../text/wording.js';
import { isReachable, ownersOf, type Topology } from '../topology/topology.js';
import { scanKeys } from './scan.js';

const NAMES_A_SERVER = 1000;
const NAMES_A_PAGE = 250;
// What `import`, `verify` and a move leave for a few minutes.
const OWN_KEY = /^rct(-draft|-aside|:canary|:probe|:rehearsal)\b/;

/** The first names of one database of one server. */
export async function sampleNames(connection: NodeConnection): Promise<Buffer[]> {
  const names: Buffer[] = [];
  for await (const page of scanKeys(connection, { count: NAMES_A_PAGE })) {
    for (const name of page) if (!OWN_KEY.test(name.toString('latin1', 0, 16))) names.push(name);
    if (names.length >= NAMES_A_SERVER) break;
  }
  return names.slice(0, NAMES_A_SERVER);
}

/**
 * The same from each primary that answers, in each database that holds keys. Only a policy makes
 * SCAN a permission that the user must have.
 */
export async function sampleCluster(
  cluster: Cluster,
  topology: Topology,
  policy?: HashingPolicy,
): Promise<Buffer[]> {
  const samples = ownersOf(topology)
    .filter(isReachable)
    .flatMap(({ id, report }) =>
      [...report.info.keysByDatabase.keys()].map(async (database) => {
        const connection = cluster.connection(id, database);
        if (policy) await requirePermissions(connection, [['SCAN', 'no-cursor']]);
        return sampleNames(connection).catch((error: unknown) => {
          if (policy || !(error instanceof ReplyError)) throw error;
          return [];
        });
      }),
    );
  return (await Promise.all(samples)).flat();
}

export function seemsUnderPolicy(sample: readonly Buffer[]): boolean {
  return sample.filter(withoutPrefix).length > sample.length / 2;
}

/** Who holds a sample, and the flag that says how. */
export interface Holder {
  /** It begins a sentence. */
  readonly name: string;
  readonly flag: '--policy' | '--from-policy';
  /** The share of its names that the policy may fail to explain. */
  readonly mostStrays: number;
}

// A script may have made a few names of its own, which must not keep a proxy from starting again.
export const THE_CLUSTER: Holder = { name: 'The cluster', flag: '--policy', mostStrays: 0.01 };

const CONVERT = 'To change how keys are stored, import them into another cluster.';

/** Refuses data that was plainly stored another way. Gives a warning where only a little was. */
export function requireStoredUnder(
  policy: HashingPolicy | undefined,
  sample: readonly Buffer[],
  { name, flag, mostStrays }: Holder,
): string | undefined {
  const among = (names: readonly Buffer[]): string => {
    const examples = listOf(names.slice(0, 3).map((one) => quoteBytes(one, 60)));
    return `${formatNumber(names.length)} of ${count(sample.length, 'sampled key')}, such as ${examples}`;
  };
  if (!policy) {
    if (!seemsUnderPolicy(sample)) return undefined;
    throw refusal(
      'policy-mismatch',
      `${name} holds keys that were stored under a hashing policy: ${among(sample.filter(withoutPrefix))}.`,
      `Give ${flag} the file of that policy. ${CONVERT}`,
    );
  }
  const strays = sample.filter((one) => !keyStoredAs(policy, one));
  if (strays.length === 0) return undefined;
  const isOther = seemsUnderPolicy(strays);
  const found = `${name} holds keys that were stored ${isOther ? 'under another' : 'without a'} hashing policy: ${among(strays)}.`;
  if (strays.length <= sample.length * mostStrays) {
    return `${found} With this policy, clients would not find those keys.`;
  }
  throw refusal(
    'policy-mismatch',
    found,
    `${isOther ? `Give ${flag} the file that they were stored under.` : `Leave out ${flag}.`} ${CONVERT}`,
  );
}
