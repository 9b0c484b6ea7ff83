import { setTimeout as sleep } from 'node:timers/promises';
import { keySlot } from '../src/topology/key-slot.js';
import type { Topology } from '../src/topology/topology.js';
import { onCleanup } from '../test/support/cleanup.js';
import { eventually } from '../test/support/eventually.js';
import type { TestNode } from '../test/support/node.js';
import type { Arena } from './arena.js';
import { COUNTERS } from './counters.js';
import { drawFaults, drawOperation, UNFIT, type Choices } from './draw.js';
import { FAULTS, NODE_FAULTS, RCT_FAULTS, type Scene } from './faults.js';
import { Journal } from './journal.js';
import { LossEvidence } from './loss-evidence.js';
import type { Engine, Operation } from './operations.js';
import { Operator } from './operator.js';
import { Random } from './random.js';
import type { Outcome } from './rct-run.js';
import { configure, drawSettings } from './settings.js';
import { Sickbay, type Sickness } from './sickbay.js';
import { BURST, sortLosses, untruths } from './verdict.js';

export interface Cli {
  path: string;
  canCallOff: boolean;
}

/** One operation, its faults, the recovery and the checks. */
export class Round {
  operation = '';
  engine: Engine | 'none' = 'none';
  readonly faults;
  /** How many of them struck while rct was changing the cluster. */
  landed = 0;
  /** The code with which rct refused to begin. */
  refusal?: string;
  lostKeys = 0;
  unreplicatedWrites = 0;
  unreplicatedMovedKeys = 0;
  rescuedWrites = 0;
  proxyWrites = 0;
  proxyErrors = 0;
  readonly journal;
  private readonly random;
  private readonly operator;
  private readonly sickbay;

  constructor(
    private readonly arena: Arena,
    private readonly cli: Cli,
    private readonly seed: string,
    private readonly choices: Choices,
    folder: string,
  ) {
    this.random = new Random(seed);
    this.faults = drawFaults(this.random, choices);
    this.journal = new Journal(folder);
    const [{ note }, user] = [this.journal, arena.access.drawUser(this.random)];
    note(`rct logs in as ${user}, ${arena.access.tls ? 'with' : 'without'} TLS`);
    this.operator = new Operator(arena, this.journal, cli.path, user);
    this.sickbay = new Sickbay(arena, this.random, { user, note, wanted: choices.sickness });
  }

  async play() {
    await this.steps().catch((error) => {
      this.journal.note(`the round broke off: ${error.stack}`);
      this.journal.breakdown = error.message;
    });
    this.journal.close(this.arena.servers);
  }

  private async steps() {
    const { arena, random, journal, operator, sickbay, faults } = this;
    const atStart = await arena.caughtUp();
    const { operation, rival } = await this.prepare(atStart);
    const keys = [...arena.workload.keys, ...arena.typedKeys.keys, ...COUNTERS];
    const before = await this.stateOfServers();
    const evidence = new LossEvidence(arena.servers);
    const writes = new Random(`${this.seed} writes`);
    const writers = await arena.workload.start(() => arena.answering, writes, random.chance(0.5));
    onCleanup(writers.stop);
    const counting = await arena.counters.start(new Random(`${this.seed} counters`));
    onCleanup(counting.stop);

    const run = operator.start([...operation.args, '--yes', '--verbose', ...this.pace()]);
    const landmark = random.pick(operation.landmarks);
    const isFrequent = /^ (IMPORTING|MIGRATING|MIGRATE|SETSLOT) /.test(landmark.source);
    const nth = isFrequent ? random.between(1, 20) ** 2 : 1;
    const strikes = faults.filter((fault) => fault in FAULTS);
    const line = strikes.length > 0 ? await run.suspendAt(landmark, nth) : undefined;
    if (line !== undefined) {
      journal.note(`rct is suspended after: ${line.slice(0, 300)}`);
      const runRival = () => operator.finish(operator.start([...rival.args, '--yes']));
      const scene = {
        arena,
        random,
        run,
        evidence,
        sickbay,
        withoutWrites: (action: () => Promise<unknown>) =>
          writers.without(() => counting.without(action)),
        runRival,
        note: journal.note,
      };
      const victim = () => this.drawVictim(line, operation);
      await this.strike(strikes, () => ({ ...scene, victim: victim() }));
      if (!sickbay.isEmpty && random.chance(0.3)) await sleep(500).then(() => sickbay.mend());
    }
    const outcome = await operator.finish(run);
    if (outcome.exit === 2) throw new Error(`rct took its arguments amiss: ${outcome.output}`);
    if (outcome.exit === 3 && line === undefined) {
      this.refusal = outcome.json.error?.code ?? 'unknown';
      const after = await this.stateOfServers();
      if (after !== before) journal.fail(`rct refused, and changed\n${before}\ninto\n${after}`);
    }

    const afterRun = await this.recover(operation, outcome, atStart, evidence);
    await Promise.all([writers.stop(), counting.stop()]);
    await journal.noteViews('after', arena.servers);
    const losses = await this.countLosses(evidence, atStart);
    this.judgeProxy();
    const wasAlone = !faults.includes('second-rct');
    const account = { outcome, atStart, afterRun, keys, losses, evidence, wasAlone };
    for (const untruth of untruths(account)) journal.fail(untruth);
  }

  /** Draws the operation and the settings, and makes a node unfit if that is the fault. */
  private async prepare(topology: Topology) {
    const { arena, random, journal, choices, faults } = this;
    await journal.noteViews('before', arena.servers);
    const engines: Engine[] = arena.hasAtomic ? ['migrate', 'atomic'] : ['migrate'];
    // `auto` may go key by key, and without --rate nobody could say how large a burst is.
    if (arena.hasAtomic && !this.has(/crash|partition/)) engines.push('auto');
    const engine = choices.engine ?? random.pick(engines);
    const situation = { arena, topology, random, engine, folder: journal.folder };
    const isUnfit = faults.includes(UNFIT);
    const operation = drawOperation(situation, choices.operation, isUnfit);
    const rival = drawOperation({ ...situation, engine: 'migrate' }, 'reshard');
    this.operation = operation.name;
    if (operation.args.includes('--engine')) this.engine = engine;

    const files = this.has(/crash|partition|sickness|unfit/);
    const isSlow = !['none', 'migrate'].includes(this.engine) && !isUnfit;
    const slow = isSlow ? arena.members.filter((node) => node !== operation.receiver) : [];
    const drawn = await drawSettings(arena, topology, new Random(`${this.seed} settings`), {
      files,
      slow,
    });
    journal.note(`settings:\n${drawn}`);
    if (isUnfit) {
      const among: Record<string, Sickness[]> = {
        failover: ['evicting'],
        'add-node': ['evicting', 'misconf', 'noreplicas', 'oom', 'noperm'],
      };
      await this.sickbay.sicken(operation.receiver!, among[operation.name]);
    }
    return { operation, rival };
  }

  /** Flags that bound a burst, and make rct's patience as short as the node timeout is here. */
  private pace() {
    const isRated = this.engine === 'migrate' && this.has(/crash|partition/);
    return [
      ...['--timeout', this.has(/sickness|unfit/) ? '4s' : '15s'],
      ...(this.has(/partition/) ? ['--connect-timeout', '1s'] : []),
      ...(isRated ? ['--rate', `${BURST * 10}`] : []),
    ];
  }

  private has(pattern: RegExp) {
    return this.faults.some((fault) => pattern.test(fault));
  }

  private drawVictim(line: string, { receiver }: Operation): TestNode {
    const { arena, random } = this;
    const running = arena.servers.filter(({ alive }) => alive);
    const named = running.filter(({ id, port }) => line.includes(`${port} `) || line.includes(id));
    if (receiver?.alive && random.chance(this.has(/sickness/) ? 0.6 : 0.3)) return receiver;
    return random.pick(named.length > 0 && random.chance(0.8) ? named : arena.answering);
  }

  /** A fault against rct strikes while the one before it lasts. Any other waits for its end. */
  private async strike([first, second]: string[], nextScene: () => Scene) {
    const { arena, random, journal } = this;
    const strikeOne = async (fault: string) => {
      const scene = nextScene();
      if (scene.run.isRunning) this.landed++;
      journal.note(`${fault}, with ${scene.victim.address} as the victim`);
      await FAULTS[fault](scene).catch(async (error) => {
        if (this.sickbay.isEmpty) throw error;
        // A node that cannot save stops as soon as it is a replica, which can be at any moment.
        await eventually(() => !scene.victim.alive, 3000).catch(() => Promise.reject(error));
        journal.note(`${scene.victim.address} stopped by itself before ${fault} could strike`);
      });
      scene.run.signal('SIGCONT');
      return scene.run;
    };
    if (second in RCT_FAULTS && first in NODE_FAULTS) {
      const delay = sleep(random.between(100, 2500));
      await Promise.all([strikeOne(first), delay.then(() => strikeOne(second))]);
      return;
    }
    const run = await strikeOne(first);
    if (!second) return;
    if (first in NODE_FAULTS) {
      // A shard that loses its primary while its replica is still syncing has no copy to go on with.
      run.signal('SIGSTOP');
      await arena.quiet();
      run.signal('SIGCONT');
    }
    await sleep(random.between(10, 100));
    run.signal('SIGSTOP');
    await strikeOne(second);
  }

  /** Gives the cluster as the first run left it. */
  private async recover(
    operation: Operation,
    first: Outcome,
    atStart: Topology,
    evidence: LossEvidence,
  ) {
    const { arena, random, journal, operator, sickbay } = this;
    const callOff = this.cli.canCallOff && random.chance(0.3) ? ['--call-off'] : [];
    evidence.keepFiles();
    const stopped = await sickbay.restartStopped();
    if (stopped.length > 0 && !this.faults.includes('sickness')) {
      journal.fail(`${stopped[0].address} crashed`);
    }
    const isStuck = first.exit === 1 && !sickbay.isEmpty && stopped.length === 0;
    if (isStuck && random.chance(0.6)) await operator.tryFix(callOff);
    await sickbay.mend();
    await arena.quiet();
    evidence.close();
    const afterRun = await eventually(() => arena.observe());
    await journal.noteViews('before the recovery', arena.servers);
    if (!this.refusal) await operator.fix(callOff);
    // A node that was unfit is mended now, so the command must work.
    if (!this.refusal || this.faults.includes(UNFIT)) await operator.runAgain(operation, atStart);
    await operator.check();
    return afterRun;
  }

  private async countLosses(evidence: LossEvidence, atStart: Topology) {
    const { arena, journal } = this;
    const owners = await eventually(() => arena.recount().then(() => arena.owners()), 20_000);
    const gone = [
      ...(await arena.workload.readBack(owners)),
      ...(await arena.typedKeys.readBack(owners)),
      ...(await arena.counters.readBack(owners)),
    ];
    // Redis 6 logs a moved key's time to live, and not its end. A restart begins that time anew.
    const { version } = await owners.anyServer.info();
    const mayBeLateMs = parseInt(version) < 7 ? performance.now() : 0;
    const harmed = gone.filter(({ lateMs = Infinity }) => lateMs > mayBeLateMs);
    const losses = sortLosses(harmed, evidence, atStart, journal.rescuedMarks());
    for (const [kind, some] of Object.entries(losses)) {
      for (const { key, mark = 'as it was', found } of some) {
        journal.note(`${kind}: ${key} in slot ${keySlot(key)} should be ${mark} and is ${found}`);
      }
    }
    const { unexplained, pastOneBurst, unreplicatedWrites, unreplicatedMovedKeys } = losses;
    this.unreplicatedWrites = unreplicatedWrites.length;
    this.unreplicatedMovedKeys = unreplicatedMovedKeys.length;
    this.rescuedWrites = losses.rescuedWrites.length;
    this.lostKeys = unexplained.length + pastOneBurst.length;
    if (unexplained.length > 0) journal.fail(`${unexplained.length} keys lost`);
    if (pastOneBurst.length > 0)
      journal.fail(`${pastOneBurst.length} moved keys lost beyond one burst`);
    if (journal.isClean) {
      for (const server of arena.servers)
        await configure(arena, server, { 'min-replicas-to-write': 0 });
      await arena.workload.preload(owners);
      await arena.counters.reset(owners);
    }
    return losses;
  }

  /** Where every node ran and was within reach all along, the proxy's clients may see no error. */
  private judgeProxy() {
    const { journal } = this;
    const { acknowledged, errors, faults } = this.arena.counters.tally;
    [this.proxyWrites, this.proxyErrors] = [acknowledged, errors.length];
    journal.save('proxy.log', this.arena.counters.proxyLog());
    for (const error of errors) journal.note(`through the proxy: ${error}`);
    if (errors.length > 0 && !this.has(/crash|partition|freeze|cut-connections|sickness|unfit/)) {
      journal.fail(`${errors.length} errors through the proxy, such as ${errors[0]}`);
    }
    for (const fault of faults.slice(0, 5)) journal.fail(fault);
  }

  /** All that a refusal must leave as it is, but for the keys, which are read in any case. */
  private async stateOfServers() {
    const stateOf = async (server: TestNode) => {
      const view = await server.text('CLUSTER', 'NODES');
      const [id, , , primary, , , , , ...slots] = /.*myself.*/.exec(view)![0].split(' ');
      const users = `${await server.call('ACL', 'USERS')}`;
      return [server.address, id, primary, ...slots, view.trim().split('\n').length, users].join(
        ' ',
      );
    };
    return (await Promise.all(this.arena.servers.map(stateOf))).join('\n');
  }
}
