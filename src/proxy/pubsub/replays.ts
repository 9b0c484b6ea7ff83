import { setImmediate as nextTurn } from 'node:timers/promises';
import { readJobs } from '../../cluster/migration-jobs.js';
import { readInfo } from '../../cluster/reads.js';
import { within } from '../../connection/wait.js';
import { RctError } from '../../errors/rct-error.js';
import { isActive, type MigrationJob } from '../../topology/migration-job.js';
import type { ServerInfo } from '../../topology/server-info.js';
import type { Node, Nodes } from '../nodes/nodes.js';
import { RecentEvents } from './recent-events.js';

const ASK_MS = 1000;
// A node that cannot list its jobs may be upgraded, or the proxy's user may get the right.
const ASK_AGAIN_MS = 60_000;

export interface KeyEvent {
  readonly slot: number;
  /** Its channel and its message. */
  readonly text: string;
  readonly settle: (isReplay: boolean) => void;
}

interface Held extends KeyEvent {
  /** It came from a node that was not known to own its slot. */
  readonly isDoubtful: boolean;
}

interface Sender {
  readonly held: Held[];
  flavor?: ServerInfo['flavor'];
  endedJobs: Set<string>;
  restsUntil: number;
}

/**
 * The target of an atomic move replays the source's writes, and announces them as if they were its
 * own. So an event from a node that does not own its slot waits until that node has listed its jobs.
 */
export class Replays {
  private readonly senders = new WeakMap<Node, Sender>();
  private readonly recent = new RecentEvents();

  constructor(private readonly nodes: Nodes) {}

  /** The events of one node are settled in the order in which they came. */
  judge(from: Node, event: KeyEvent): void {
    const sender = this.senderOf(from);
    const isDoubtful =
      (this.nodes.ownerOf(event.slot) !== from || this.nodes.hasJustMoved(event.slot)) &&
      performance.now() >= sender.restsUntil;
    if (!isDoubtful && sender.held.length === 0) this.settle(from, event, false);
    else if (sender.held.push({ ...event, isDoubtful }) === 1) void this.release(from, sender);
  }

  private async release(node: Node, sender: Sender): Promise<void> {
    const { held } = sender;
    while (held.length > 0) {
      const cameBefore = held.length;
      let jobs: MigrationJob[] = [];
      await within(
        ASK_MS,
        jobsOf(node, sender).then((listed) => (jobs = listed)),
      );
      // What other sockets had brought by then is read first.
      await nextTurn();
      const imports = jobs.filter(({ to }) => to === node.line.id);
      const running = imports.filter(isActive);
      const justEnded = imports.filter((job) => !isActive(job) && !sender.endedJobs.has(job.id));
      sender.endedJobs = new Set(imports.filter((job) => !isActive(job)).map(({ id }) => id));
      const covers = (some: MigrationJob[], { slot, isDoubtful }: Held): boolean =>
        isDoubtful && some.some(({ slots }) => slots.has(slot));
      // A later event of a running job may have come after its handover, so it needs a new answer.
      const unsure = held.findIndex((event, at) => at >= cameBefore && covers(running, event));
      for (const event of held.splice(0, unsure < 0 ? held.length : unsure)) {
        // Nothing marks the handover among the events. Around it, a replay is known by its original.
        const hasOriginal = (this.recent.senderOf(event.text) ?? node) !== node;
        this.settle(
          node,
          event,
          covers(running, event) || (covers(justEnded, event) && hasOriginal),
        );
      }
    }
  }

  private settle(from: Node, event: KeyEvent, isReplay: boolean): void {
    if (!isReplay) this.recent.add(event.text, from);
    event.settle(isReplay);
  }

  private senderOf(node: Node): Sender {
    const sender = this.senders.get(node) ?? { held: [], endedJobs: new Set(), restsUntil: 0 };
    this.senders.set(node, sender);
    return sender;
  }
}

/** None, where the node does not say: an event that comes twice does less harm than a missed one. */
async function jobsOf({ member }: Node, sender: Sender): Promise<MigrationJob[]> {
  try {
    const connection = await member.open();
    sender.flavor ??= (await readInfo(connection, 'server')).flavor;
    const jobs = await readJobs(connection, sender.flavor);
    if (!jobs) [sender.flavor, sender.restsUntil] = [undefined, performance.now() + ASK_AGAIN_MS];
    return jobs ?? [];
  } catch (error) {
    if (error instanceof RctError) return [];
    throw error;
  }
}
