import { groupBy } from '../collections/groups.js';
import { readCategories, readUsers } from './acl-users.js';
import type { Cluster } from './cluster.js';
import { ConnectionError, ReplyError } from '../connection/node-errors.js';
import { KEYS_SEARCHED, readSearchIndexes } from './search-indexes.js';
import { clauseOf, RctError } from '../errors/rct-error.js';
import { count } from '../text/wording.js';
import type { AclUser } from '../topology/acl-user.js';
import type { NodeAcl, SearchIndex, Setups, Unread } from '../topology/node-setup.js';
import { hasChannelRules, releaseOf } from '../topology/server-traits.js';
import type { ReachableNode } from '../topology/topology.js';

interface Listing {
  readonly node: ReachableNode;
  readonly users: ReadonlyMap<string, AclUser>;
}

/** The ACL users and search indexes of these nodes. One that will not tell is no failure. */
export async function readSetups(
  cluster: Cluster,
  nodes: readonly ReachableNode[],
): Promise<Setups> {
  const [{ acls, unread }, listed] = await Promise.all([
    readAcls(cluster, nodes),
    readIndexes(cluster, nodes),
  ]);
  return { acls, indexes: listed.indexes, unread: [...unread, ...listed.unread] };
}

export async function readAcls(
  cluster: Cluster,
  nodes: readonly ReachableNode[],
): Promise<Pick<Setups, 'acls' | 'unread'>> {
  const listings: Listing[] = [];
  const unread: Unread[] = [];
  await Promise.all(
    nodes.map(async (node) => {
      try {
        const users = await readUsers(cluster.connection(node.id), hasChannelRules(node));
        listings.push({ node, users });
      } catch (error) {
        unread.push({ subject: 'acl-users', node, reason: reasonOf(error, 'ACL LIST') });
      }
    }),
  );
  const acls = new Map<string, NodeAcl>();
  const builds = groupBy(listings, ({ node: { report } }) =>
    JSON.stringify([releaseOf(report.info), ...[...report.info.modules].sort()]),
  );
  const needsCategories = builds.size > 1 || isSpeltDifferently(listings);
  await Promise.all(
    [...builds.values()].map(async (alike) => {
      const { node } = alike[0];
      const categories = needsCategories
        ? await readCategories(cluster.connection(node.id)).catch(unlessFault)
        : undefined;
      const [release, hasChannels] = [releaseOf(node.report.info), hasChannelRules(node)];
      const dialect = { release, hasChannels, categories };
      for (const { node, users } of alike) acls.set(node.id, { users, dialect });
    }),
  );
  return { acls, unread };
}

function isSpeltDifferently(listings: readonly Listing[]): boolean {
  const users = listings.flatMap((listing) => [...listing.users.values()]);
  const spellingOf = ({ name, root, selectors }: AclUser): string =>
    JSON.stringify([name, root.commands, selectors]);
  return new Set(users.map(spellingOf)).size > new Set(users.map(({ name }) => name)).size;
}

async function readIndexes(
  cluster: Cluster,
  nodes: readonly ReachableNode[],
): Promise<Pick<Setups, 'indexes' | 'unread'>> {
  const indexes = new Map<string, readonly SearchIndex[]>();
  const unread: Unread[] = [];
  await Promise.all(
    nodes.map(async (node) => {
      const subject = 'search-indexes';
      try {
        const list = await readSearchIndexes(cluster.connection(node.id), node.report.info);
        indexes.set(node.id, list.indexes);
        if (list.isComplete) return;
        const reason = `RediSearch 1 cannot list them, and only ${count(KEYS_SEARCHED, 'key')} per node were searched`;
        unread.push({ subject, node, reason });
      } catch (error) {
        const command = node.report.info.modules.has('ft') ? 'SCAN' : 'FT._LIST';
        unread.push({ subject, node, reason: reasonOf(error, command) });
      }
    }),
  );
  return { indexes, unread };
}

function reasonOf(error: unknown, command: string): string {
  if (!(error instanceof RctError)) throw error;
  if (error instanceof ConnectionError) return `it ${error.detail}`;
  if (!(error instanceof ReplyError)) return clauseOf(error);
  if (error.unknownCommand) return `${command} is renamed or disabled`;
  return error.unavailable ? `the user may not run ${command}` : error.reply.replace(/\.$/, '');
}

function unlessFault(error: unknown): undefined {
  if (!(error instanceof RctError)) throw error;
}
