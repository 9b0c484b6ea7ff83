import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa, type Options } from 'execa';
import { cleanUp, cleanupMark, tempDir } from '../test/support/cleanup.js';
import { RCT } from '../test/support/cli.js';

/** A build that `scripts/get-server` can fetch. `default` is the server that the tests use. */
export type ServerName = 'default' | 'redis-newest' | 'valkey-8' | 'valkey-9';

export interface Bench {
  /** The server program, for `startCluster({ program })`. */
  program: string;
  /** That server's own CLI. */
  cli: string;
  /** How many times to measure each contender. */
  runs: number;
  /** Under 1, the largest scenarios do only this share of their work. It is for tuning. */
  scale: number;
}

export interface Sample {
  ms: number;
  peakMb?: number;
  /** Of a client that wrote meanwhile. */
  p99Ms?: number;
  clientErrors?: number;
  /** The server's own time for the work, which no tool can go below. */
  floorMs?: number;
}

export interface Row extends Sample {
  name: string;
  /** The time of each run. */
  eachMs?: number[];
}

export interface Outcome {
  /** Or a table of the scenario's own. */
  rows: Row[] | string;
  targets: { text: string; met: boolean }[];
}

/** A file in `scenarios/` exports a list of these as its default. */
export interface Scenario {
  /** What `npm run bench -- NAME` selects. */
  name: string;
  title: string;
  server?: ServerName;
  run(bench: Bench): Promise<Outcome>;
}

// A peer that takes this long varies little, and repeating it would take most of the run.
const SLOW_PEER_MS = 15_000;

/**
 * Measures the contenders in turn, `runs` times over, and gives their medians in the same order.
 * Whatever one measurement starts is stopped before the next.
 */
export async function compare(runs: number, contenders: Record<string, () => Promise<Sample>>) {
  const samples = Object.keys(contenders).map((): Sample[] => []);
  for (let run = 0; run < runs; run++) {
    for (const [index, measure] of Object.values(contenders).entries()) {
      if (index > 0 && samples[index][0]?.ms > SLOW_PEER_MS) continue;
      const mark = cleanupMark();
      samples[index].push(await measure().finally(() => cleanUp(mark)));
    }
  }
  return Object.keys(contenders).map((name, index): Row => ({
    name,
    eachMs: samples[index].map(({ ms }) => ms),
    ...summary(samples[index]),
  }));
}

/** The whole process, from its start to its exit. It must exit 0. */
export async function timeProcess(
  program: string,
  args: (string | number)[],
  options: Pick<Options, 'env' | 'cwd'> = {},
): Promise<Sample> {
  const started = performance.now();
  const quiet = { stdin: 'ignore', stdout: 'ignore', timeout: 600_000 } as const;
  await execa(program, args.map(String), { ...quiet, ...options });
  return { ms: performance.now() - started };
}

/** The same for rct, with its peak resident memory. */
export async function timeRct(args: (string | number)[]): Promise<Sample> {
  const dir = tempDir();
  const env = { PEAK_MEMORY_FILE: join(dir, 'peak') };
  const probe = new URL('peak-memory.cjs', import.meta.url).pathname;
  const sample = await timeProcess(process.execPath, ['-r', probe, RCT, ...args], {
    env,
    cwd: dir,
  });
  return { ...sample, peakMb: Number(readFileSync(env.PEAK_MEMORY_FILE, 'utf8')) / 1024 };
}

/** A target that is a ratio to a peer in the same run. */
export function timesAsFast(ours: Row, peer: Row, goal: number) {
  const ratio = peer.ms / ours.ms;
  const text = `${ratio.toFixed(2)} times as fast as ${peer.name} (target: ${goal})`;
  return { text, met: ratio >= goal };
}

/** The same for rct's slowest run. */
export function alwaysTimesAsFast(ours: Row, peer: Row, goal: number) {
  const ratios = (ours.eachMs ?? [ours.ms]).map((ms) => peer.ms / ms);
  const each = ratios.map((ratio) => ratio.toFixed(2)).join(', ');
  const text = `${each} times as fast as ${peer.name} (target: ${goal} in each run)`;
  return { text, met: Math.min(...ratios) >= goal };
}

export function percentile(values: number[], fraction: number) {
  return values.toSorted((a, b) => a - b)[Math.floor((values.length - 1) * fraction + 0.5)];
}

function summary(samples: Sample[]): Sample {
  const median = (field: keyof Sample) =>
    percentile(
      samples.flatMap((sample) => sample[field] ?? []),
      0.5,
    );
  const errors = samples.flatMap((sample) => sample.clientErrors ?? []);
  return {
    ms: median('ms'),
    peakMb: median('peakMb'),
    p99Ms: median('p99Ms'),
    floorMs: median('floorMs'),
    clientErrors: errors.length > 0 ? errors.reduce((sum, each) => sum + each) : undefined,
  };
}
