import { hasAclFile, readUsers } from '../../cluster/acl-users.js';
import { ReplyError } from '../../connection/node-errors.js';
import type { Command } from '../../connection/replies.js';
import { failure, type RctError } from '../../errors/rct-error.js';
import { listOf } from '../../text/wording.js';
import { userGapsOf } from '../../planning/newcomer-setup.js';
import type { CopyUsersStep } from '../../planning/plan.js';
import {
  differencesOf,
  rulesFor,
  type AclDialect,
  type Definition,
} from '../../topology/acl-meaning.js';
import { usersPhrase } from '../../topology/acl-user.js';
import { nameOf, type ReachableNode } from '../../topology/topology.js';
import { withMembers } from '../newcomer-setup.js';
import { readAcls } from '../../cluster/read-setups.js';
import { reachableNow, requireReachable, type StepContext, type StepRunner } from './step.js';

/** The step holds only names. What they stand for is read from the members when it runs. */
export const copyUsers: StepRunner<CopyUsersStep> = {
  async preflight(step, { cluster, observed, note, warn }) {
    for (const copy of step.copies) {
      const node = requireReachable(observed, copy.node);
      const hasFile = await hasAclFile(cluster.connection(node.id));
      if (hasFile === false) warn(lostAtRestart(node));
      else if (hasFile)
        note(
          `ACL SAVE will write the users of ${nameOf(node)} to its aclfile, so that they survive a restart.`,
        );
      else
        note(
          `The users survive a restart of ${nameOf(node)} only if it has an aclfile. rct is not allowed to read that setting, and will try ACL SAVE.`,
        );
    }
    return step;
  },

  async execute({ copies }, context) {
    const { cluster, topology } = context;
    const nodes = copies.map(({ node }) => reachableNow(topology, node));
    const { acls } = await readAcls(cluster, withMembers(topology, nodes));
    for (const { node: id, users } of copies) {
      const [node, acl] = [reachableNow(topology, id), acls.get(id)];
      const wanted = userGapsOf(topology, acls, node).copyable.filter(({ user }) =>
        users.includes(user.name),
      );
      const left = users.filter(
        (name) => !acl?.users.has(name) && !wanted.some(({ user }) => user.name === name),
      );
      if (!acl || left.length > 0) {
        throw failure(
          'users-not-copied',
          `The ${usersPhrase(left)} cannot be copied to ${nameOf(node)}: since the plan was made, the rules have changed on some members, or a node has stopped answering.`,
          'Run the command again for a new plan.',
        );
      }
      if (wanted.length > 0) await create(context, node, acl.dialect, wanted);
    }
  },
};

async function create(
  { cluster, emit }: StepContext,
  node: ReachableNode,
  dialect: AclDialect,
  wanted: readonly Definition[],
): Promise<void> {
  const connection = cluster.connection(node.id);
  const saving: Command[] = (await hasAclFile(connection)) === false ? [] : [['ACL', 'SAVE']];
  // In one burst, because a later run would find the users there and not save them.
  const replies = await connection.pipeline([
    ...wanted.map((one): Command => [
      'ACL',
      'SETUSER',
      one.user.nameBytes,
      ...rulesFor(one, dialect),
    ]),
    ...saving,
  ]);
  const saved = replies[wanted.length];
  if (saved instanceof ReplyError) {
    const message = `The users that were copied to ${nameOf(node)} will not survive its restart, because ACL SAVE failed (${saved.reply}). Add them to its ACL or configuration file.`;
    emit({ type: 'warning', message });
  }
  const present = await readUsers(connection, dialect.hasChannels);
  for (const [index, definition] of wanted.entries()) {
    const [reply, user] = [replies[index], present.get(definition.user.name)];
    if (reply instanceof ReplyError) throw notCopied(node, definition, reply.reply);
    if (!user) throw notCopied(node, definition, 'it answered OK, but does not list the user');
    const aspects = differencesOf(definition, { user, dialect });
    if (aspects.length > 0)
      throw notCopied(node, definition, `it now has other ${listOf(aspects)} there`);
  }
}

function notCopied(node: ReachableNode, { user }: Definition, why: string): RctError {
  return failure(
    'users-not-copied',
    `${nameOf(node)} did not take the ${usersPhrase([user.name])} as the members have it: ${why.replace(/\.$/, '')}.`,
    'Its server may be older than theirs, or lack a module that the rules name. Correct that, or set the user there yourself with ACL SETUSER. Then run the command again.',
  );
}

// CONFIG REWRITE would also write every other setting that was changed at run time.
function lostAtRestart(node: ReachableNode): string {
  const advice = node.report.info.fields.get('config_file')
    ? 'it has no aclfile. Run CONFIG REWRITE there afterwards, or add them to its configuration file'
    : 'it has neither an aclfile nor a configuration file. Add them to whatever starts it';
  return `The copied users will not survive a restart of ${nameOf(node)}: ${advice}.`;
}
