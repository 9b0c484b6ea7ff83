// Makes docs/report.png again, from a sandbox of real servers. It needs a build, and Chromium on PATH.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { execa } from 'execa';
import { Cluster } from 'ioredis';
import type { SandboxStatus } from '../src/sandbox/status.js';
import { launchChromium } from '../test/support/browser.js';

const inRepository = (path: string) => fileURLToPath(new URL(`../${path}`, import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), 'rct-screenshot-'));
const inSandbox = ['--dir', join(scratch, 'sandbox')];
const file = join(scratch, 'report.html');
const env = { RCT_USER: undefined, RCT_PASSWORD: undefined, REDISCLI_AUTH: undefined };
const rct = (...args: string[]) => execa(inRepository('bin/run.js'), args, { env });

try {
  const { stdout } = await rct('sandbox', 'up', '--json', ...inSandbox);
  const [{ address }] = (JSON.parse(stdout) as SandboxStatus).nodes;
  await fill(address);
  await rct('report', address, '--out', file, '--top', '3');
  await photograph();
} finally {
  await rct('sandbox', 'down', ...inSandbox);
  rmSync(scratch, { recursive: true, force: true });
}

async function fill(address: string) {
  const client = new Cluster([address]);
  const words = (amount: number) => Array.from({ length: amount }, (_, n) => `entry:${n}`);
  try {
    await Promise.all(words(20_000).map((word) => client.set(word, word.repeat(10))));
    await Promise.all(words(6000).map((word) => client.set(`{shop}:${word}`, word)));
    await client.zadd('leaderboard', ...words(30_000).flatMap((word, score) => [score, word]));
    await client.sadd('visitors:today', words(25_000));
    await client.rpush('queue:mail', ...words(50_000));
  } finally {
    client.disconnect();
  }
}

async function photograph() {
  const browser = await launchChromium();
  try {
    const page = await browser.newPage({ viewport: { width: 1080, height: 600 } });
    await page.goto(pathToFileURL(file).href);
    await page.screenshot({ path: inRepository('docs/report.png'), fullPage: true });
  } finally {
    await browser.close();
  }
}
