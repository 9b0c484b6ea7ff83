import type { Command } from '../../connection/replies.js';
import { pause, within } from '../../connection/wait.js';
import { error, isError, strings } from '../resp/frames.js';
import type { Step } from './greeting.js';
import { Link, TICK_MS, type LinkContext, type Loss } from './link.js';
import type { Node } from './nodes.js';

const SPARE_TICKS = 10_000 / TICK_MS;
// How long one node has to answer before the next is asked as well.
const HEAD_START_MS = 250;
const ROUND_PAUSE_MS = 50;
const LEAST_ASKING_MS = 2000;
/** A change of permissions takes this long to reach the commands that the proxy answers itself. */
const REMEMBER_MS = 1000;

/** Ends a command with an error reply. */
export class Failure extends Error {
  constructor(
    readonly reply: Buffer,
    readonly endsConnection = false,
  ) {
    super();
  }
}

interface Memory {
  reply?: Buffer;
  heardAt: number;
  asking?: Promise<Buffer>;
}

/** The links of one identity: one to each node that its clients share, and spare ones to borrow. */
export class Account {
  clients = 0;
  unusedTicks = 0;
  /** These turn false when a node denies the command, which the proxy adds to some requests. */
  mayUseMulti = true;
  mayUseExists = true;
  private readonly shared = new Map<Node, Link>();
  private readonly spare = new Map<Node, Link[]>();
  private readonly memories = new Map<string, Memory>();

  constructor(
    private readonly greeting: readonly Step[],
    private readonly context: LinkContext,
  ) {}

  /** Undefined while the node cannot be dialled. */
  sharedLink(node: Node): Link | undefined {
    const link = this.shared.get(node);
    if (link && !link.isClosed) return link;
    const fresh = this.dial(node, true);
    if (fresh) this.shared.set(node, fresh);
    return fresh;
  }

  /** A link for one client alone. It must be given back or closed. */
  borrow(node: Node): Link | undefined {
    const spare = this.spare.get(node) ?? [];
    for (let link = spare.pop(); link; link = spare.pop()) if (!link.isClosed) return link;
    return this.dial(node);
  }

  giveBack(link: Link): void {
    if (this.clients === 0) {
      link.close();
      return;
    }
    link.isPatient = false;
    link.resume();
    const spare = this.spare.get(link.node) ?? [];
    this.spare.set(link.node, spare);
    spare.push(link);
  }

  /** Sends one command on a borrowed link, and gives that back if the command succeeds. */
  async askAndGiveBack(link: Link | undefined, command: Command): Promise<void> {
    if (!link) return;
    const reply = await ask(link, [command]);
    if (Buffer.isBuffer(reply) && !isError(reply)) this.giveBack(link);
    else link.close();
  }

  /** The first reply to harmless commands, from whichever node gives one. Throws a Failure. */
  async askAny(
    commands: readonly Command[],
    { since = performance.now(), needsOwnLink = false } = {},
  ): Promise<Buffer> {
    const deadline = since + Math.max(this.context.holdMs, LEAST_ASKING_MS);
    const heard: { reply?: Buffer; loss?: Loss } = {};
    let announce = (): void => undefined;
    const answered = new Promise<void>((resolve) => (announce = resolve));
    do {
      for (const node of this.context.nodes.inOrderOfHealth()) {
        const link = needsOwnLink ? this.borrow(node) : this.sharedLink(node);
        if (!link || link.isStalled) continue;
        const asking = ask(link, commands).then((result) => {
          if (!Buffer.isBuffer(result)) return void (heard.loss = result);
          if (needsOwnLink) this.giveBack(link);
          heard.reply ??= result;
          announce();
        });
        await within(HEAD_START_MS, Promise.race([asking, answered]));
        if (heard.reply) return heard.reply;
        if (heard.loss?.denial) throw new Failure(heard.loss.denial, true);
      }
      await pause(ROUND_PAUSE_MS);
      if (heard.reply) return heard.reply;
    } while (performance.now() < deadline);
    // What the client has sent behind a login or MULTI must not run without it.
    const text = `ERR no node of the cluster answers. ${heard.loss?.detail ?? ''}`;
    throw new Failure(error(text.trim()), true);
  }

  /** The same, but a recent reply will do, and so will an older one while no node answers. */
  recall(commands: readonly Command[]): Buffer | Promise<Buffer> {
    const question = commands.join();
    const memory = this.memories.get(question) ?? { heardAt: -Infinity };
    this.memories.set(question, memory);
    const { reply } = memory;
    if (reply && performance.now() - memory.heardAt < REMEMBER_MS) return reply;
    memory.asking ??= this.askAny(commands)
      .then((fresh) => {
        [memory.reply, memory.heardAt] = [fresh, performance.now()];
        return fresh;
      })
      .finally(() => (memory.asking = undefined));
    if (!reply) return memory.asking;
    return within(REMEMBER_MS, memory.asking).then(() => memory.reply ?? reply);
  }

  tick(): void {
    for (const [node, link] of this.shared) {
      if (!link.isClosed) continue;
      this.shared.delete(node);
      // A node hangs up on a user that is deleted.
      for (const memory of this.memories.values()) memory.heardAt = -Infinity;
    }
    for (const [node, links] of this.spare) {
      for (const link of links) if (link.idleTicks > SPARE_TICKS) link.close();
      const open = links.filter((link) => !link.isClosed);
      if (open.length > 0) this.spare.set(node, open);
      else this.spare.delete(node);
    }
  }

  close(): void {
    for (const link of [...this.shared.values(), ...[...this.spare.values()].flat()]) link.close();
  }

  /** A new link, which is the caller's to close. */
  dial(node: Node, isShared = false): Link | undefined {
    if (node.isGone || node.restsUntil > performance.now()) return undefined;
    return new Link(node, this.greeting, this.context, isShared);
  }
}

/** Sends commands whose replies are small, and gives the first reply. */
export function ask(link: Link, commands: readonly Command[]): Promise<Buffer | Loss> {
  return new Promise((resolve) => {
    const pieces: Buffer[] = [];
    let heard = 0;
    link.expect({
      take(chunk, start, end, isLast) {
        if (heard === 0) pieces.push(chunk.subarray(start, end));
        if (!isLast || ++heard < commands.length) return false;
        resolve(Buffer.concat(pieces));
        return true;
      },
      lose: resolve,
    });
    for (const command of commands) link.write(strings(command));
  });
}
