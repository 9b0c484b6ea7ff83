// The fault campaign: npm run chaos -- --seed N --rounds N. See docs/chaos.md.
import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { count, formatDuration } from '../src/errors/wording.js';
import { cleanUp, cleanupMark } from '../test/support/cleanup.js';
import { Arena } from './arena.js';
import { FAULTS } from './faults.js';
import { OPERATIONS } from './operations.js';
import { Round, type Choices } from './round.js';

const LOGS = fileURLToPath(new URL('../.cache/chaos', import.meta.url));
const ALLOWED = {
  seed: /^\d{1,15}$/,
  rounds: /^[1-9]\d{0,5}$/,
  operation: new RegExp(`^(${Object.keys(OPERATIONS).join('|')})$`),
  fault: new RegExp(`^(${Object.keys(FAULTS).join('|')}|none)$`),
  engine: /^(migrate|atomic)$/,
};

function readArguments() {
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
    const { seed = Date.now() % 1e6, rounds = 10, ...choices } = values;
    return { seed: Number(seed), rounds: Number(rounds), choices: choices as Choices };
  } catch (error) {
    console.error((error as Error).message);
    return process.exit(2);
  }
}

async function campaign({ seed, rounds, choices }: ReturnType<typeof readArguments>) {
  let arena = await Arena.start();
  const { flavor, version } = await arena.members[0].info();
  const server = `${flavor} ${version}`;
  if (choices.engine === 'atomic' && !arena.hasAtomic)
    throw new Error(`${server} has no atomic migration`);
  const played: Round[] = [];
  let acknowledgedWrites = 0;
  for (let number = 1; number <= rounds; number++) {
    const [mark, started, writesBefore] = [
      cleanupMark(),
      performance.now(),
      arena.workload.acknowledgedWrites,
    ];
    const round = new Round(
      arena,
      `${seed} ${number}`,
      `${LOGS}/${flavor}-${version}-seed-${seed}-round-${number}`,
    );
    await round.play(choices);
    await cleanUp(mark);
    // Ctrl-C reaches the servers too, so the round that it cut short says nothing.
    if (stopping) break;
    played.push(round);
    acknowledgedWrites += arena.workload.acknowledgedWrites - writesBefore;
    console.error(describe(round, number, performance.now() - started));
    // What a failed round leaves behind must not be blamed on the next.
    if (round.failures.length > 0 && number < rounds) arena = await cleanUp().then(Arena.start);
  }
  const total = (of: (round: Round) => number | boolean) =>
    played.reduce((sum, round) => sum + Number(of(round)), 0);
  const tally = (field: 'operation' | 'fault' | 'engine') =>
    Object.fromEntries(
      played.map((one) => [one[field], total((each) => each[field] === one[field])]),
    );
  return {
    server,
    seed,
    rounds: played.length,
    failedRounds: played.flatMap(({ failures }, index) => (failures.length > 0 ? index + 1 : [])),
    faultsLanded: total((round) => round.landed),
    acknowledgedWrites,
    lostKeys: total((round) => round.lostKeys),
    unreplicatedWrites: total((round) => round.unreplicatedWrites),
    unreplicatedMovedKeys: total((round) => round.unreplicatedMovedKeys),
    operations: tally('operation'),
    faults: tally('fault'),
    engines: tally('engine'),
  };
}

function describe(round: Round, number: number, ms: number) {
  const { operation, engine, fault, landed, failures, folder } = round;
  const unreplicated = round.unreplicatedWrites + round.unreplicatedMovedKeys;
  return [
    `round ${number}: ${operation}${engine === 'none' ? '' : ` (${engine})`}, ${fault}${landed || fault === 'none' ? '' : ' (missed)'}: `,
    `${failures.length > 0 ? 'FAILED' : 'ok'} in ${formatDuration(ms)}`,
    unreplicated > 0 ? `, ${unreplicated} unreplicated` : '',
    ...failures.map((failure) => `\n  ${failure}`),
    failures.length > 0 ? `\n  logs: ${relative('.', folder)}` : '',
  ].join('');
}

let stopping = false;
// The round under way ends first, so that no server is left frozen.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => (stopping = true));

const started = performance.now();
const result = await campaign(readArguments()).finally(cleanUp);
const { server, seed, rounds, failedRounds, acknowledgedWrites, lostKeys } = result;
console.log(
  `${server}, seed ${seed}: ${count(rounds, 'round')} in ${formatDuration(performance.now() - started)}, ` +
    `${failedRounds.length} failed; ${count(acknowledgedWrites, 'write')}, ${count(lostKeys, 'key')} lost, ` +
    `${result.unreplicatedWrites + result.unreplicatedMovedKeys} unreplicated at a crash`,
);
console.log(JSON.stringify(result));
process.exit(failedRounds.length > 0 || stopping ? 1 : 0);
