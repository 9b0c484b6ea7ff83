import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { TestNode } from '../test/support/node.js';
import { MARK } from './marks.js';

/** What happened in a round. Its folder, where rct also runs, is kept if the round went wrong. */
export class Journal {
  /** What rct did wrong. */
  readonly failures: string[] = [];
  /** Why the campaign itself could not go on. That proves nothing about rct, either way. */
  breakdown?: string;
  private readonly lines: string[] = [];

  constructor(readonly folder: string) {
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder, { recursive: true });
  }

  get isClean() {
    return this.failures.length === 0 && !this.breakdown;
  }

  readonly note = (text: string) => {
    this.lines.push(`${new Date().toISOString().slice(11, 23)} ${text}`);
  };

  fail(reason: string) {
    this.note(`FAILED: ${reason}`);
    this.failures.push(reason);
  }

  save(file: string, text: string) {
    writeFileSync(join(this.folder, file), text);
  }

  /** The marks of the values that rct has saved to rescue files. */
  rescuedMarks() {
    const files = readdirSync(this.folder).filter((file) => file.startsWith('rct-rescued-'));
    const texts = files.map((file) => readFileSync(join(this.folder, file), 'latin1'));
    return new Set(texts.join().match(MARK));
  }

  async noteViews(when: string, servers: TestNode[]) {
    const own = async (server: TestNode) =>
      /.*myself.*/.exec(await server.text('CLUSTER', 'NODES').catch(String))?.[0].slice(0, 400);
    this.note(`${when}:\n${(await Promise.all(servers.map(own))).join('\n')}`);
  }

  close(servers: TestNode[]) {
    if (this.isClean && !process.env.RCT_TEST_KEEP) return rmSync(this.folder, { recursive: true });
    this.save('round.log', `${this.lines.join('\n')}\n`);
    for (const server of servers) this.save(`server-${server.port}.log`, server.log());
  }
}
