import { onCleanup } from '../test/support/cleanup.js';
import { eventually } from '../test/support/eventually.js';
import type { TestNode } from '../test/support/node.js';
import {
  breakSaving,
  demandReplicas,
  exhaustMemory,
  reconfigure,
} from '../test/support/sickness.js';
import type { User } from './access.js';
import type { Arena } from './arena.js';
import type { Random } from './random.js';

type Cure = () => Promise<unknown>;

export const SICKNESSES = ['misconf', 'noreplicas', 'oom', 'noperm', 'evicting'] as const;
export type Sickness = (typeof SICKNESSES)[number];

/** Makes nodes unable to keep keys, and mends them as an operator would. */
export class Sickbay {
  private readonly cures: Cure[] = [];

  constructor(
    private readonly arena: Arena,
    private readonly random: Random,
    private readonly round: { user: User; wanted?: Sickness; note(text: string): void },
  ) {}

  get isEmpty() {
    return this.cures.length === 0;
  }

  /** An evicting limit is for nodes that serve no keys yet. Any other would evict without rct. */
  async sicken(node: TestNode, among: Sickness[] = ['misconf', 'noreplicas', 'oom', 'noperm']) {
    const { wanted, note } = this.round;
    const sickness = wanted && among.includes(wanted) ? wanted : this.random.pick(among);
    note(`${node.address} turns sick: ${sickness}`);
    const cause = {
      misconf: breakSaving,
      noreplicas: demandReplicas,
      oom: exhaustMemory,
      noperm: () => this.forbid(node),
      evicting: () => reconfigure(node, { 'maxmemory-policy': 'allkeys-lru', maxmemory: '1mb' }),
    }[sickness];
    const probe = sickness === 'misconf' ? setInterval(() => killIfHung(node), 1000) : undefined;
    onCleanup(() => clearInterval(probe));
    const cure = await cause(node);
    this.cures.push(() => cure().then(() => clearInterval(probe)));
  }

  /** Gives the servers that had stopped by themselves. */
  async restartStopped() {
    const stopped = this.arena.servers.filter(({ alive }) => !alive);
    for (const server of stopped) {
      this.round.note(`${server.address} has stopped by itself, and is restarted`);
      await server.restart();
    }
    return stopped;
  }

  async mend() {
    for (const cure of this.cures.splice(0)) {
      // A node that cannot save stops as soon as it is a replica, which can be at any moment.
      await eventually(
        () =>
          this.restartStopped()
            .then(cure)
            .then(() => true),
        20_000,
      );
      this.round.note('the sick node is mended');
    }
  }

  private async forbid(node: TestNode): Promise<Cure> {
    const { user, note } = this.round;
    const rules = this.random.pick([['-restore-asking', '-migrate'], ['-cluster'], ['-info']]);
    note(`the user ${user} gets ${rules.join(' ')}`);
    await node.call('ACL', 'SETUSER', user, ...rules);
    return () => this.arena.resetUser(node, user);
  }
}

/** A server that stops itself can hang in its crash report, where it answers nothing for ever. */
function killIfHung(node: TestNode) {
  const report = new RegExp(`BUG REPORT START.*\\n${node.server.pid}:`);
  if (node.alive && report.test(node.log())) void node.kill();
}
