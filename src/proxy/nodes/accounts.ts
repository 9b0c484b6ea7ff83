import type { Command } from '../../connection/replies.js';
import { error, isError } from '../resp/frames.js';
import { Account } from './account.js';
import { DEFAULT_USER, greetingOf, NO_PASSWORD, PASSWORDLESS, type Identity } from './greeting.js';
import { TICK_MS, type LinkContext } from './link.js';

// Clients that connect for one request each find the links of those before them.
const UNUSED_TICKS = 60_000 / TICK_MS;
const MOST_UNUSED = 32;
// A server hangs up on a longer word from a client that has not logged in.
const LONGEST_CREDENTIAL = 16_384;
const WRONGPASS = error('WRONGPASS invalid username-password pair or user is disabled.');
// Each try without a password leaves a line in the node's ACL LOG.
const NEEDS_PASSWORD_MS = 1000;
// Each takes a connection to a node.
const LOGINS_AT_ONCE = 8;

/** Checks each login with the cluster, and keeps an account for each identity that has passed. */
export class Accounts {
  private readonly byIdentity = new Map<string, Account>();
  /** Its links carry nothing but AUTH, so it does not matter whom they are logged in as. */
  private readonly door: Account;
  private readonly needPassword = new Map<string, number>();
  /** The latest logins, oldest first. */
  private readonly logins: Promise<unknown>[] = [];

  constructor(
    private readonly context: LinkContext,
    private readonly options: { refuseAnonymous: boolean; fromReplicas: boolean },
  ) {
    this.door = new Account([], context);
    // So that it keeps its spare links.
    this.door.clients = 1;
  }

  /** The cluster's reply to AUTH. It is asked every time, so an old password lets nobody in. */
  async check(user: Buffer | undefined, password: Buffer): Promise<Buffer> {
    if (Math.max(user?.length ?? 0, password.length) > LONGEST_CREDENTIAL) return WRONGPASS;
    const reply = await this.tryLogin(user ? ['AUTH', user, password] : ['AUTH', password]);
    if (isError(reply) || !this.options.refuseAnonymous) return reply;
    return (await this.needsNoPassword(user ?? DEFAULT_USER)) ? PASSWORDLESS : reply;
  }

  async admitsAnonymous(): Promise<boolean> {
    return !this.options.refuseAnonymous && this.needsNoPassword(DEFAULT_USER);
  }

  /** For an identity whose login has just been checked. Lower its `clients` when done. */
  join(identity: Identity): Account {
    const { user, password, protocol, database } = identity;
    const key = [user.toString('hex'), password.toString('hex'), protocol, database].join();
    let account = this.byIdentity.get(key);
    if (!account) {
      account = new Account(greetingOf(identity, this.options), this.context);
      this.byIdentity.set(key, account);
    }
    account.clients++;
    account.unusedTicks = 0;
    return account;
  }

  tick(): void {
    this.door.tick();
    let unused = 0;
    for (const [key, account] of this.byIdentity) {
      account.tick();
      if (account.clients > 0) continue;
      if (++account.unusedTicks < UNUSED_TICKS && ++unused <= MOST_UNUSED) continue;
      account.close();
      this.byIdentity.delete(key);
    }
    for (const [name, until] of this.needPassword) {
      if (until < performance.now()) this.needPassword.delete(name);
    }
  }

  /**
   * Some servers leave out their reply to a wrong password while an earlier reply is unsent. On a
   * shared link, that login would then get the reply to the next one.
   */
  private tryLogin(command: Command): Promise<Buffer> {
    const since = performance.now();
    const earlier = this.logins.length === LOGINS_AT_ONCE ? this.logins.shift() : undefined;
    const reply = Promise.resolve(earlier).then(() =>
      this.door.askAny([command], { since, needsOwnLink: true }),
    );
    this.logins.push(reply.catch(() => undefined));
    return reply;
  }

  private async needsNoPassword(user: Buffer): Promise<boolean> {
    const name = user.toString('latin1');
    if (this.needPassword.has(name)) return false;
    if (!isError(await this.tryLogin(['AUTH', user, NO_PASSWORD]))) return true;
    this.needPassword.set(name, performance.now() + NEEDS_PASSWORD_MS);
    return false;
  }
}
