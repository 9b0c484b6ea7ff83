import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { generatedFiles } from '../../scripts/reference.js';
import type { CommandDescription } from '../../src/cli/describe.js';
import { builtCommands } from './commands.js';

describe('the command line as a promise', () => {
  let commands: CommandDescription[];
  let generated: Record<string, string>;
  const saved = (path: string) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');

  before(async () => {
    commands = await builtCommands();
    generated = await generatedFiles(commands);
  });

  it('has the commands, arguments and flags of the snapshot', () => {
    const path = 'fixtures/command-line.txt';
    const advice = 'a line that goes breaks scripts; for an addition, run `npm run docs`';
    expect(generated[path].split('\n'), advice).to.deep.equal(saved(path).split('\n'));
  });

  it('has a current reference', () => {
    const path = 'docs/commands.md';
    expect(generated[path], 'run `npm run docs`').to.equal(saved(path));
  });

  it('explains every command, argument and flag', () => {
    for (const { name, summary, examples, args, flags } of commands) {
      expect(summary, name).not.to.be.empty;
      expect(examples, name).not.to.be.empty;
      for (const each of [...args, ...flags]) {
        expect(each.summary, `${name} ${each.name}`).not.to.be.empty;
      }
    }
  });

  it('uses only flags that exist in usage lines and examples', () => {
    for (const line of commands.flatMap(({ usage, examples }) => [...usage, ...examples])) {
      for (const [, call] of line.matchAll(/\brct ([^|;&)#]*)/g)) {
        const command = commands.find(({ name }) => `${call} `.startsWith(`${name} `));
        expect(command, line).to.exist;
        const used = call.split(' -- ')[0].match(/(?<=[ [(]--)[a-z][\w-]*/g) ?? [];
        expect(
          command!.flags.map(({ name }) => name),
          line,
        ).to.include.members(used);
      }
    }
  });
});
