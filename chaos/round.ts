import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { findServerTool } from '../src/sandbox/find-server.js';
import { matchNode } from '../src/topology/find-node.js';
import { keySlot } from '../src/topology/key-slot.js';
import { nameOf, nameOfId, type Topology } from '../src/topology/topology.js';
import { onCleanup } from '../test/support/cleanup.js';
import type { Arena } from './arena.js';
import { CrashEvidence } from './crash-evidence.js';
import { FAULTS } from './faults.js';
import { heirOf, OPERATIONS, type Engine, type Setting } from './operations.js';
import { Random } from './random.js';
import { RctRun } from './rct-run.js';

/** Narrows the random choices. */
export interface Choices {
  operation?: string;
  fault?: string;
  engine?: Engine;
}

/** One operation, one fault, the recovery and the checks. */
export class Round {
  operation = '';
  fault = '';
  engine: Engine | 'none' = 'none';
  /** The fault struck while rct was changing the cluster. */
  landed = false;
  lostKeys = 0;
  unreplicatedWrites = 0;
  unreplicatedMovedKeys = 0;
  readonly failures: string[] = [];
  private readonly journal: string[] = [];
  private readonly random: Random;
  private runs = 0;

  constructor(
    private readonly arena: Arena,
    private readonly seed: string,
    readonly folder: string,
  ) {
    this.random = new Random(seed);
  }

  async play(choices: Choices) {
    rmSync(this.folder, { recursive: true, force: true });
    mkdirSync(this.folder, { recursive: true });
    await this.steps(choices).catch((error) => this.fail(`the round broke off: ${error.stack}`));
    if (this.failures.length === 0) return rmSync(this.folder, { recursive: true });
    writeFileSync(join(this.folder, 'round.log'), `${this.journal.join('\n')}\n`);
    for (const server of this.arena.servers) {
      writeFileSync(join(this.folder, `server-${server.port}.log`), server.log());
    }
  }

  private async steps(choices: Choices) {
    const { arena, random } = this;
    const topology = await arena.caughtUp();
    await this.noteViews('before');
    const engine = choices.engine ?? (arena.hasAtomic && random.chance(0.5) ? 'atomic' : 'migrate');
    const setting = { arena, topology, random, engine, folder: this.folder };
    const { name, args, landmarks, replan } = await choose(setting, choices.operation);
    const rival = await choose(setting, 'reshard');
    this.operation = name;
    this.fault = choices.fault ?? random.pick(Object.keys(FAULTS));
    if (args.includes('--engine')) this.engine = engine;

    const evidence = new CrashEvidence(arena.servers);
    const writers = await arena.workload.start(
      () => arena.answering,
      new Random(`${this.seed} writes`),
    );
    onCleanup(writers.stop);
    const run = this.start([...args, '--yes', '--verbose', '--timeout', '15s']);
    const landmark = random.pick(landmarks);
    const isFrequent = / (IMPORTING|MIGRATING|MIGRATE|NODE) /.test(landmark.source);
    const nth = isFrequent ? random.between(1, 20) ** 2 : 1;
    const line = this.fault === 'none' ? undefined : await run.suspendAt(landmark, nth);
    if (line !== undefined) {
      const named = arena.servers.filter(
        ({ id, port }) => line.includes(`${port} `) || line.includes(id),
      );
      const victim = random.pick(named.length > 0 && random.chance(0.8) ? named : arena.members);
      this.landed = run.isRunning;
      this.note(`${this.fault}, with ${victim.address} as the victim, after: ${line}`);
      const runRival = () => this.finish(this.start([...rival.args, '--yes']));
      const note = (text: string) => this.note(text);
      await FAULTS[this.fault]({ arena, random, run, victim, evidence, writers, runRival, note });
      run.signal('SIGCONT');
    }
    const first = await this.finish(run);

    await arena.quiet();
    await this.noteViews('before the recovery');
    const entry = async () => arena.serverOf((await arena.observe()).shards[0].primary).address;
    await this.mustPass(['fix', await entry(), '--yes']);
    const again = [...(await this.withCurrentPrimaries(args, topology)), '--yes'];
    let second = await this.finish(this.start(again));
    if (replan && second.exit === 3 && second.output.includes('since this plan was saved')) {
      replan(await arena.observe());
      second = await this.finish(this.start(again));
    }
    this.requireSuccess(args[0], second);
    const address = await entry();
    await Promise.all([this.mustPass(['check', address]), this.redisCliCheck(address)]);
    await writers.stop();
    await this.noteViews('after');

    await arena.recount();
    const lost = await arena.workload.readBack(arena.members);
    const excused = evidence.excusedValues();
    for (const { key, acknowledged, found } of lost) {
      const slot = keySlot(key);
      const verdict = excused.has(acknowledged) ? 'unreplicated' : 'LOST';
      this.note(`${verdict}: ${key} in slot ${slot} should be ${acknowledged} and is ${found}`);
      if (verdict === 'LOST') this.lostKeys++;
      else if (evidence.cameByMove(slot, topology)) this.unreplicatedMovedKeys++;
      else this.unreplicatedWrites++;
    }
    if (this.lostKeys > 0) this.fail(`${this.lostKeys} keys lost`);
    if (lost.length === 0 && /^Error: .* no delete or expiry explains/m.test(first.output)) {
      this.fail('--verify reported a loss, and there was none');
    }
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

  private start(args: string[]) {
    this.note(`rct ${args.join(' ')}`);
    return new RctRun(args, this.folder);
  }

  /** Under a fault rct may fail, but it may not hang or crash. */
  private async finish(run: RctRun) {
    const { exit, output } = await run.done;
    const file = `rct-${++this.runs}-${run.args[0]}.log`;
    writeFileSync(join(this.folder, file), output);
    this.note(`rct ${run.args[0]} ended with ${exit} (${file})`);
    if (exit === 'hung') this.fail(`rct ${run.args[0]} hung`);
    if (/Unexpected error|^Node\.js v/m.test(output)) this.fail(`rct ${run.args[0]} crashed`);
    return { exit, output };
  }

  private async mustPass(args: string[]) {
    this.requireSuccess(args[0], await this.finish(this.start(args)));
  }

  private requireSuccess(command: string, { exit, output }: Awaited<RctRun['done']>) {
    const cause = /^(Error|Refused).*/im.exec(output)?.[0] ?? '';
    if (exit !== 0) this.fail(`in the recovery, rct ${command} ended with ${exit}. ${cause}`);
  }

  private async redisCliCheck(address: string) {
    const options = { all: true, reject: false, timeout: 60_000 } as const;
    const { exitCode, all } = await execa(
      await findServerTool('cli'),
      ['--cluster', 'check', address],
      options,
    );
    writeFileSync(join(this.folder, 'redis-cli-check.log'), all);
    const complaint = /.*(\[ERR\]|\[WARNING\]|Could not connect).*/.exec(all)?.[0];
    if (exitCode !== 0 || complaint)
      this.fail(`redis-cli --cluster check: ${complaint ?? exitCode}`);
  }

  private async noteViews(when: string) {
    const own = async (server: Arena['servers'][number]) =>
      /.*myself.*/.exec(await server.text('CLUSTER', 'NODES').catch(String))?.[0].slice(0, 400);
    this.note(`${when}:\n${(await Promise.all(this.arena.servers.map(own))).join('\n')}`);
  }

  private note(text: string) {
    this.journal.push(`${new Date().toISOString().slice(11, 23)} ${text}`);
  }

  private fail(reason: string) {
    this.note(`FAILED: ${reason}`);
    this.failures.push(reason);
  }
}

/** The wanted operation or, where the cluster's shape does not allow that one, any other. */
async function choose(setting: Setting, wanted?: string) {
  for (const name of [wanted ?? [], setting.random.shuffle(Object.keys(OPERATIONS))].flat()) {
    const operation = await OPERATIONS[name](setting);
    if (operation) return { name, ...operation };
  }
  throw new Error('no operation is possible');
}
