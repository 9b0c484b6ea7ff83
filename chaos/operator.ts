import { execa } from 'execa';
import { findServerTool } from '../src/sandbox/find-server.js';
import { matchNode } from '../src/topology/find-node.js';
import { nameOf, nameOfId, type Topology } from '../src/topology/topology.js';
import { eventually } from '../test/support/eventually.js';
import type { User } from './access.js';
import type { Arena } from './arena.js';
import type { Journal } from './journal.js';
import { heirOf, type Operation } from './operations.js';
import { RctRun, type Outcome } from './rct-run.js';
import { configure } from './settings.js';

/** Runs rct, and after a fault does what its errors and its manual say. */
export class Operator {
  private runs = 0;

  constructor(
    private readonly arena: Arena,
    private readonly journal: Journal,
    private readonly cli: string,
    private readonly user: User,
  ) {}

  start(args: string[]) {
    this.journal.note(`rct ${args.join(' ')}`);
    const flags = ['--json', ...this.arena.access.rctFlags(this.user)];
    return new RctRun(this.cli, [...args, ...flags], this.journal.folder);
  }

  /** Under a fault rct may fail, but it may not hang or crash. */
  async finish(run: RctRun) {
    const [outcome, [command]] = [await run.done, run.args];
    const file = `rct-${++this.runs}-${command}.log`;
    this.journal.save(file, outcome.output);
    this.journal.note(`rct ${command} ended with ${outcome.exit} (${file}) ${causeOf(outcome)}`);
    if (outcome.exit === 'hung') this.journal.fail(`rct ${command} hung`);
    if (/Unexpected error|^Node\.js v/m.test(outcome.output)) {
      this.journal.fail(`rct ${command} crashed`);
    }
    return outcome;
  }

  /** With a node still sick this may fail, and must only do no harm. */
  async tryFix(flags: string[]) {
    await this.finish(
      this.start(['fix', await this.entry(), '--yes', '--timeout', '3s', ...flags]),
    );
  }

  async fix(flags: string[]) {
    this.requireSuccess('fix', await this.run(['fix', await this.entry(), '--yes', ...flags]));
  }

  async runAgain({ args, replan }: Operation, atStart: Topology) {
    const again = [...(await this.withCurrentPrimaries(args, atStart)), '--yes'];
    let outcome = await this.run(again);
    if (replan && outcome.exit === 3 && outcome.output.includes('since this plan was saved')) {
      replan(await this.arena.observe());
      outcome = await this.run(again);
    }
    this.requireSuccess(args[0], outcome);
  }

  async check() {
    const address = await this.entry();
    const [outcome] = await Promise.all([
      this.run(['check', address]),
      this.redisCliCheck(address),
    ]);
    this.requireSuccess('check', outcome);
  }

  /** A fault can take a shard's replica away. If rct then names the setting, it is lowered. */
  private async run(args: string[]) {
    const outcome = await this.finish(this.start(args));
    if (outcome.exit === 0 || !outcome.output.includes('min-replicas-to-write')) return outcome;
    this.journal.note('min-replicas-to-write is set to 0, as rct names it');
    for (const server of this.arena.servers) {
      await configure(this.arena, server, { 'min-replicas-to-write': 0 });
    }
    return this.finish(this.start(args));
  }

  private async entry() {
    const { shards } = await eventually(() => this.arena.observe(), 20_000);
    return nameOf(shards[0].primary);
  }

  /** Slots move between primaries, so after a failover the command names the shard's new one. */
  private async withCurrentPrimaries(args: string[], atStart: Topology) {
    const now = await this.arena.observe();
    const current = (address: string) => {
      const named = atStart.nodes.find((node) => nameOf(node) === address)!;
      return nameOfId(now, heirOf(named.id, atStart, now));
    };
    const namesShard = (index: number) => ['--to', '--from', '--weight'].includes(args[index - 1]);
    // A new replica that has been promoted is named by its shard, as bare --replica would refuse it.
    const added = args.includes('--replica') ? matchNode(now, args[1]) : undefined;
    const follower = added && now.nodes.find(({ primaryId }) => primaryId === added.id);
    if (follower)
      return args.flatMap((arg) => (arg === '--replica' ? ['--replica-of', follower.id] : arg));
    return args.map((arg, index) => (namesShard(index) ? arg.replace(/^[^=]+/, current) : arg));
  }

  private requireSuccess(command: string, outcome: Outcome) {
    if (outcome.exit === 0) return;
    this.journal.fail(
      `in the recovery, rct ${command} ended with ${outcome.exit}. ${causeOf(outcome)}`,
    );
  }

  private async redisCliCheck(address: string) {
    const { exitCode, all } = await execa(
      await findServerTool('cli'),
      [...this.arena.access.redisCliFlags, '--cluster', 'check', address],
      { all: true, reject: false, timeout: 60_000 },
    );
    this.journal.save('redis-cli-check.log', all);
    const complaint = /.*(\[ERR\]|\[WARNING\]|Could not connect).*/.exec(all)?.[0];
    if (exitCode !== 0 || complaint) {
      this.journal.fail(`redis-cli --cluster check: ${complaint ?? exitCode}`);
    }
  }
}

function causeOf({ json: { error } }: Outcome) {
  return error ? `${error.code}: ${error.message}` : '';
}
