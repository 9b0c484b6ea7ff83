import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { execa } from 'execa';
import { tempDir } from './cleanup.js';
import { RCT } from './cli.js';

/** The text of each fenced block in one section of a page in docs/. The page's title takes all. */
export function codeBlocks(page: string, heading: string, wanted: string) {
  const text = readFileSync(new URL(`../../docs/${page}`, import.meta.url), 'utf8');
  const blocks: string[] = [];
  let depth: number | undefined;
  for (const [, language, body, marks, title] of text.matchAll(
    /^ *```(.*)\n([^]*?)^ *```$|^(#+) (.+)$/gm,
  )) {
    if (depth !== undefined && marks?.length <= depth) break;
    if (title === heading) depth = marks.length;
    if (depth !== undefined && language === wanted) blocks.push(body);
  }
  if (blocks.length === 0) throw new Error(`${page} has no ${wanted} block under "${heading}"`);
  return blocks;
}

export const shellBlocks = (page: string, heading: string) => codeBlocks(page, heading, 'sh');

/** Runs a block as it is written, with these shell variables. Every command must succeed. */
export async function runBlock(block: string, variables: Record<string, string>, cwd = tempDir()) {
  const script = `rct() { "$NODE_PROGRAM" "$RCT_PROGRAM" "$@"; }\n${block}`;
  const { exitCode, all } = await execa('sh', ['-euc', script], {
    cwd,
    extendEnv: false,
    env: { PATH: process.env.PATH, NODE_PROGRAM: process.execPath, RCT_PROGRAM: RCT, ...variables },
    input: '',
    all: true,
    reject: false,
  });
  expect(exitCode, `${block}\n${all}\n`).to.equal(0);
  return all;
}

/** Runs all the blocks of a section in turn, in one folder, and gives their output. */
export async function followRunbook(
  page: string,
  heading: string,
  variables: Record<string, string>,
) {
  const cwd = tempDir();
  let output = '';
  for (const block of shellBlocks(page, heading)) output += await runBlock(block, variables, cwd);
  return output;
}
