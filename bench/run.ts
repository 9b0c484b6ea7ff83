// npm run bench -- [--runs N] [--scale FRACTION] [NAME...]
import { readdirSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { execa } from 'execa';
import { renderTable } from '../src/cli/render/table.js';
import { findServer, findServerTool } from '../src/sandbox/find-server.js';
import { cleanUp } from '../test/support/cleanup.js';
import type { Outcome, Row, Scenario, ServerName } from './harness.js';

const { values, positionals: names } = parseArgs({
  options: { runs: { type: 'string', default: '3' }, scale: { type: 'string', default: '1' } },
  allowPositionals: true,
});
const [runs, scale] = [Number(values.runs), Number(values.scale)];
const folder = new URL('scenarios/', import.meta.url);
const modules = await Promise.all(readdirSync(folder).map((file) => import(`${folder}${file}`)));
const scenarios: Scenario[] = modules.flatMap((module) => module.default);
const known = scenarios.map(({ name }) => name);
const isSound = Number.isInteger(runs) && runs > 0 && scale > 0 && scale <= 1;
if (!isSound || names.some((name) => !known.includes(name))) {
  console.error(
    `Usage: npm run bench -- [--runs N] [--scale FRACTION] [NAME...]\nNames: ${known.join(' ')}`,
  );
  process.exit(2);
}

const machine = `${cpus().length} cores (${cpus()[0].model}), ${Math.round(totalmem() / 2 ** 30)} GB`;
console.log(`${machine}, Node ${process.version}, medians of ${runs}`);
if (scale < 1)
  console.log(`The largest scenarios are scaled by ${scale}, so their targets mean little.`);
for (const scenario of scenarios.filter(({ name }) => names.length === 0 || names.includes(name))) {
  console.log(`\n${scenario.name}: ${scenario.title}`);
  const program = await programOf(scenario.server ?? 'default');
  if (!program) {
    console.log(`skipped: ${scenario.server} cannot be downloaded`);
    continue;
  }
  console.log((await execa(program, ['--version'])).stdout.replace(/ sha=.*/, ''));
  const cli = await findServerTool('cli', program);
  report(await scenario.run({ program, cli, runs, scale }).finally(() => cleanUp()));
}

async function programOf(server: ServerName) {
  if (server === 'default') return findServer();
  const script = fileURLToPath(new URL('../scripts/get-server.sh', import.meta.url));
  const { failed, stdout } = await execa('bash', [script, server], { reject: false });
  return failed ? undefined : stdout;
}

function report({ rows, targets }: Outcome) {
  console.log(typeof rows === 'string' ? rows : tableOf(rows));
  for (const { text, met } of targets) console.log(`${met ? 'met' : 'MISSED'}: ${text}`);
}

function tableOf(rows: Row[]) {
  const titles = ['SECONDS', 'CLIENT P99 MS', 'CLIENT ERRORS', 'SERVER FLOOR S', 'PEAK MB'];
  const columns = [
    { title: 'TOOL' },
    ...titles.map((title) => ({ title, align: 'right' as const })),
  ];
  const cells = rows.map((row) => [
    row.name,
    (row.ms / 1000).toFixed(2),
    row.p99Ms?.toFixed(1) ?? '',
    row.clientErrors?.toString() ?? '',
    row.floorMs ? (row.floorMs / 1000).toFixed(2) : '',
    row.peakMb?.toFixed(0) ?? '',
  ]);
  return renderTable(columns, cells);
}
