// The fault campaign: npm run chaos -- --seed N --rounds N. See docs/chaos.md.
import { relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { execa } from 'execa';
import { count, formatDuration } from '../src/text/wording.js';
import { cleanUp, cleanupMark } from '../test/support/cleanup.js';
import { RCT } from '../test/support/cli.js';
import { whyNoPartitions } from '../test/support/network.js';
import { Arena } from './arena.js';
import { UNFIT, type Choices } from './draw.js';
import { FAULTS } from './faults.js';
import { OPERATIONS } from './operations.js';
import { Random } from './random.js';
import { Round, type Cli } from './round.js';
import { SICKNESSES } from './sickbay.js';

const LOGS = fileURLToPath(new URL('../.cache/chaos', import.meta.url));
/** Then come new servers, with TLS and users drawn anew. */
const ROUNDS_AN_ARENA = 6;
const FAULT = `(${Object.keys(FAULTS).join('|')})`;
const ALLOWED = {
  seed: /^\d{1,15}$/,
  rounds: /^[1-9]\d{0,5}$/,
  operation: new RegExp(`^(${Object.keys(OPERATIONS).join('|')})$`),
  fault: new RegExp(`^(${FAULT}(,${FAULT})?|${UNFIT}|none)$`),
  sickness: new RegExp(`^(${SICKNESSES.join('|')})$`),
  engine: /^(migrate|atomic|auto)$/,
  tls: /^(yes|no)$/,
  cli: /./,
};

async function readArguments() {
  try {
    const options = Object.fromEntries(
      Object.keys(ALLOWED).map((name) => [name, { type: 'string' as const }]),
    );
    const { values } = parseArgs({ options });
    for (const [name, pattern] of Object.entries(ALLOWED)) {
      if (values[name] !== undefined && !pattern.test(values[name])) {
        throw new Error(`--${name} must match ${pattern.source}`);
      }
    }
    if (values.fault?.includes('partition') && whyNoPartitions()) {
      throw new Error(`Partitions are not possible: ${whyNoPartitions()}`);
    }
    const { seed = Date.now() % 1e6, rounds = 10, tls, cli = RCT, ...choices } = values;
    return {
      seed: Number(seed),
      rounds: Number(rounds),
      tls: tls === undefined ? undefined : tls === 'yes',
      cli: await inspectCli(resolve(cli)),
      choices: choices as Choices,
    };
  } catch (error) {
    console.error((error as Error).message);
    return process.exit(2);
  }
}

async function inspectCli(path: string): Promise<Cli> {
  const help = await execa(process.execPath, [path, 'fix', '--help'], { reject: false });
  if (help.failed) throw new Error(`${path} is not the bin/run.js of a built rct`);
  return { path, canCallOff: help.stdout.includes('--call-off') };
}

async function campaign(options: Awaited<ReturnType<typeof readArguments>>) {
  const { seed, rounds, tls, cli, choices } = options;
  const played: Round[] = [];
  let arena: Arena | undefined;
  let [server, acknowledgedWrites, tlsRounds] = ['', 0, 0];
  for (let number = 1; number <= rounds; number++) {
    const started = performance.now();
    // What a failed round leaves behind must not be blamed on the next.
    if (!arena || (number - 1) % ROUNDS_AN_ARENA === 0 || !played.at(-1)!.journal.isClean) {
      await cleanUp();
      arena = await Arena.start(new Random(`${seed} ${number} servers`), tls);
    }
    const { flavor, version } = await arena.members[0].info();
    server = `${flavor} ${version}`;
    if (choices.engine === 'atomic' && !arena.hasAtomic) {
      throw new Error(`${server} has no atomic migration`);
    }
    const [mark, writesBefore] = [cleanupMark(), arena.workload.acknowledgedWrites];
    const folder = `${LOGS}/${flavor}-${version}-seed-${seed}-round-${number}`;
    const round = new Round(arena, cli, `${seed} ${number}`, choices, folder);
    await round.play();
    await cleanUp(mark);
    // Ctrl-C reaches the servers too, so the round that it cut short says nothing.
    if (stopping) break;
    played.push(round);
    acknowledgedWrites += arena.workload.acknowledgedWrites - writesBefore;
    if (arena.access.tls) tlsRounds++;
    console.error(describe(round, number, performance.now() - started));
  }
  return { server, seed, acknowledgedWrites, tlsRounds, ...tallyOf(played) };
}

function tallyOf(played: Round[]) {
  const total = (of: (round: Round) => number | boolean) =>
    played.reduce((sum, round) => sum + Number(of(round)), 0);
  const numbers = (test: (round: Round) => unknown) =>
    played.flatMap((round, index) => (test(round) ? index + 1 : []));
  const counts = (of: (round: Round) => string | string[]) => {
    const all = played.flatMap(of);
    return Object.fromEntries(all.map((one) => [one, all.filter((each) => each === one).length]));
  };
  return {
    rounds: played.length,
    failedRounds: numbers(({ journal }) => journal.failures.length > 0),
    brokenRounds: numbers(({ journal }) => journal.breakdown && journal.failures.length === 0),
    refusedRounds: numbers(({ refusal }) => refusal),
    faultsLanded: total((round) => round.landed),
    twoFaultRounds: total((round) => round.landed === 2),
    lostKeys: total((round) => round.lostKeys),
    unreplicatedWrites: total((round) => round.unreplicatedWrites),
    unreplicatedMovedKeys: total((round) => round.unreplicatedMovedKeys),
    rescuedWrites: total((round) => round.rescuedWrites),
    proxyWrites: total((round) => round.proxyWrites),
    proxyErrors: total((round) => round.proxyErrors),
    operations: counts((round) => round.operation),
    faults: counts((round) => round.faults),
    engines: counts((round) => round.engine),
    refusals: counts((round) => round.refusal ?? []),
    partitionsSkipped: whyNoPartitions(),
  };
}

function describe(round: Round, number: number, ms: number) {
  const { operation, engine, faults, landed, refusal, journal } = round;
  const missed = refusal ? 0 : faults.filter((fault) => fault in FAULTS).length - landed;
  const passed = refusal ? `refused (${refusal})` : 'ok';
  const verdict = journal.failures.length > 0 ? 'FAILED' : journal.breakdown ? 'BROKE OFF' : passed;
  return [
    `round ${number}: ${operation}${engine === 'none' ? '' : ` (${engine})`}, ${faults.join(' and ')}`,
    `${missed > 0 ? ` (${missed} missed)` : ''}: ${verdict} in ${formatDuration(ms)}`,
    round.unreplicatedWrites > 0
      ? `, ${count(round.unreplicatedWrites, 'write')} unreplicated`
      : '',
    round.unreplicatedMovedKeys > 0
      ? `, ${count(round.unreplicatedMovedKeys, 'moved key')} unreplicated`
      : '',
    round.rescuedWrites > 0 ? `, ${count(round.rescuedWrites, 'write')} in a rescue file` : '',
    round.proxyErrors > 0 ? `, ${count(round.proxyErrors, 'error')} through the proxy` : '',
    ...journal.failures.map((failure) => `\n  ${failure}`),
    journal.breakdown ? `\n  the campaign could not go on: ${journal.breakdown}` : '',
    journal.isClean ? '' : `\n  logs: ${relative('.', journal.folder)}`,
  ].join('');
}

let stopping = false;
// The round under way ends first, so that no server is left frozen.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => (stopping = true));

const started = performance.now();
const options = await readArguments();
if (whyNoPartitions()) console.error(`skipped  partitions: ${whyNoPartitions()}`);
const result = await campaign(options)
  .finally(cleanUp)
  .catch((error) => {
    console.error('The campaign could not go on:', error);
    return process.exit(3);
  });
const { failedRounds, brokenRounds, refusedRounds } = result;
console.log(
  `${result.server}, seed ${result.seed}: ${count(result.rounds, 'round')} in ${formatDuration(performance.now() - started)}, ` +
    `${failedRounds.length} failed, ${brokenRounds.length} broke off, ${refusedRounds.length} refused; ` +
    `${count(result.acknowledgedWrites, 'write')}, ${count(result.lostKeys, 'key')} lost; ` +
    `unreplicated: ${count(result.unreplicatedWrites, 'write')} and ${count(result.unreplicatedMovedKeys, 'moved key')}; ` +
    `${count(result.rescuedWrites, 'write')} in rescue files; ` +
    `through the proxy: ${count(result.proxyWrites, 'write')} and ${count(result.proxyErrors, 'error')}`,
);
console.log(JSON.stringify(result));
process.exit(failedRounds.length > 0 || stopping ? 1 : brokenRounds.length > 0 ? 3 : 0);
