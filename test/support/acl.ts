import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { startCluster, type ClusterOptions } from './cluster.js';

const DOCS = fileURLToPath(new URL('../../docs', import.meta.url));

/** The rules in the docs' fenced block that is marked `acl COMMAND`, so that the docs are tested. */
export function documentedRules(command: string) {
  const pages = readdirSync(DOCS, { recursive: true, encoding: 'utf8' });
  const text = pages
    .filter((page) => page.endsWith('.md'))
    .map((page) => readFileSync(join(DOCS, page), 'utf8'))
    .join('\n');
  const blocks = [...text.matchAll(/^```acl (.+)\n([^`]+)```/gm)];
  const block = blocks.find(([, names]) => names.split(/[ ,]+/).includes(command));
  if (!block) throw new Error(`the docs have no block marked "acl ${command}"`);
  return block[2].trim().split(/\s+/);
}

/**
 * A cluster whose default user is off, with a user that has exactly the documented rules of these
 * commands. The test's own connections, and replication, use another user.
 */
export async function startClusterFor(commands: string | string[], options: ClusterOptions = {}) {
  const admin = { user: 'admin', password: 'admin-secret' };
  const access = { user: 'operator', password: 'operator-secret' };
  const rules = [commands].flat().flatMap(documentedRules).join(' ');
  const { config = {} } = options;
  const cluster = await startCluster({
    ...options,
    access: { ...options.access, ...admin },
    config: (address) => ({
      masteruser: admin.user,
      masterauth: admin.password,
      user: [
        'default off',
        `${admin.user} on >${admin.password} ~* +@all`,
        `${access.user} on >${access.password} ${rules}`,
      ],
      ...(typeof config === 'function' ? config(address) : config),
    }),
  });
  return { cluster, access, flags: ['--user', access.user, '--password', access.password] };
}
