import { readFileSync } from 'node:fs';
import { documentedRules } from '../test/support/acl.js';
import type { TestNode } from '../test/support/node.js';
import type { makeTls } from '../test/support/tls.js';
import type { Random } from './random.js';

const COMMANDS = [
  'reshard',
  'apply',
  'add-node',
  'del-node',
  'failover',
  'fix',
  'check',
  '--verify',
];
const ATOMIC = ['migration', 'migrateslots', 'getslotmigrations', 'cancelslotmigrations'];
const PASSWORD = 'chaos-secret';

/** For the campaign itself, the writers and replication. No fault touches this user. */
export const ADMIN = { user: 'admin', password: PASSWORD };

export type User = 'default' | 'operator' | 'limited';

/** The users and certificates of one set of servers. */
export class Access {
  readonly rules: Record<string, string[]>;

  constructor(
    /** The default user has a password that rct does not know. */
    readonly locked: boolean,
    readonly tls?: Awaited<ReturnType<typeof makeTls>>,
  ) {
    const everything = ['~*', '+@all'];
    this.rules = {
      // Never off: Redis 7.0 then skips every transaction when it loads its append-only file.
      default: ['on', locked ? '>another-secret' : 'nopass', ...everything],
      admin: ['on', `>${PASSWORD}`, ...everything],
      operator: ['on', `>${PASSWORD}`, ...everything],
      limited: ['on', `>${PASSWORD}`, '~*'],
    };
  }

  /** Gives the limited user the rules that the manual lists, as far as this server knows them. */
  async learnRules(server: TestNode) {
    const rules = [
      ...COMMANDS.flatMap(documentedRules),
      ...ATOMIC.map((name) => `+cluster|${name}`),
    ];
    for (const rule of new Set(rules.filter((one) => one !== '~*'))) {
      const [reply] = await server.connection.pipeline([['ACL', 'SETUSER', 'limited', rule]]);
      if (!(reply instanceof Error)) this.rules.limited.push(rule);
    }
  }

  get serverConfig() {
    return {
      masteruser: ADMIN.user,
      masterauth: ADMIN.password,
      user: Object.entries(this.rules).map(([name, rules]) => [name, ...rules].join(' ')),
    };
  }

  get clientSocket() {
    if (!this.tls) return {};
    const [cert, key] = [readFileSync(this.tls.cert), readFileSync(this.tls.key)];
    return { tls: true as const, ca: cert, cert, key };
  }

  get redisCliFlags() {
    const tls = this.tls ? ['--tls', ...this.tls.flags] : [];
    return [...tls, '--user', ADMIN.user, '-a', ADMIN.password, '--no-auth-warning'];
  }

  drawUser(random: Random): User {
    const user = random.pick(['default', 'operator', 'limited'] as const);
    return user === 'default' && this.locked ? 'operator' : user;
  }

  rctFlags(user: User) {
    const login = user === 'default' ? [] : ['--user', user, '--password', PASSWORD];
    return [...login, ...(this.tls?.flags ?? [])];
  }
}
