import { parseAclUser, type AclCategories, type AclUser } from '../topology/acl-user.js';
import type { NodeConnection } from '../connection/node-connection.js';
import { ReplyError } from '../connection/node-errors.js';
import { asBytes, asList, asMap, asText } from '../connection/replies.js';

export async function readUsers(
  connection: NodeConnection,
  hasChannels: boolean,
): Promise<Map<string, AclUser>> {
  const lines = asList(await connection.call('ACL', 'LIST'));
  const users = lines.map((line) => parseAclUser(asBytes(line), hasChannels));
  return new Map(users.map((user) => [user.name, user]));
}

export async function readCategories(connection: NodeConnection): Promise<AclCategories> {
  const names = asList(await connection.call('ACL', 'CAT')).map(asText);
  const members = await connection.batch(names.map((name) => ['ACL', 'CAT', name]));
  const categories = new Map<string, Set<string>>();
  for (const [index, name] of names.entries()) {
    for (const command of asList(members[index]).map((reply) => asText(reply).toLowerCase())) {
      categories.set(command, (categories.get(command) ?? new Set<string>()).add(name));
    }
  }
  return categories;
}

/** The call changes nothing, because no user may have a space in its name. */
export async function maySetUsers(connection: NodeConnection): Promise<boolean> {
  const [reply] = await connection.pipeline([['ACL', 'SETUSER', 'no user', 'no-rule']]);
  return !(reply instanceof ReplyError && reply.unavailable);
}

/** Undefined where the server will not tell. */
export async function hasAclFile(connection: NodeConnection): Promise<boolean | undefined> {
  const reply = await connection.callIfAvailable('CONFIG', 'GET', 'aclfile');
  const path = reply && asMap(reply).get('aclfile');
  return path === undefined ? undefined : asText(path) !== '';
}
