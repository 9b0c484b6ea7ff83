import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { execa } from 'execa';
import { tempDir } from '../support/cleanup.js';
import { rctExits } from '../support/cli.js';
import { needsProgram } from '../support/programs.js';

// zsh completes only on a terminal. This types into one, and hears of each match through compadd.
const ZSH_SETUP = `
  autoload -U compinit && compinit -u -D && source ./.script
  compadd() {
    if (( \${@[(I)-[OAD]]} )); then builtin compadd "$@"; return; fi
    local -a found; builtin compadd -O found "$@"; print -rl -- $found >> .matches
    builtin compadd "$@"
  }
  finish() { zle complete-word; exit }
  zle -N finish && bindkey '^I' finish
  : > .matches; print READY`;
const ZSH = `
  zmodload zsh/zpty && zpty shell zsh -fi && zpty -w shell 'source ./.setup'
  zpty -r shell seen '*READY*' && zpty -wn shell "$1"$'\\t' && zpty -r shell > /dev/null
  cat .matches`;

/** For each shell, the arguments that make it print its completions of a line. */
const SHELLS: Record<string, (line: string) => string[]> = {
  bash: (line) => [
    '-c',
    `source ./.script; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
     $(complete -p rct | cut -d ' ' -f 3); printf '%s\\n' "\${COMPREPLY[@]}"`,
    'bash',
    ...line.split(/ |(=)/).filter((word) => word !== undefined),
  ],
  zsh: (line) => ['-fc', ZSH, 'zsh', line],
  fish: (line) => ['--no-config', '-c', 'source ./.script; complete -C $argv[1]', line],
};

for (const [shell, argsFor] of Object.entries(SHELLS)) {
  describe(`completion in ${shell}`, () => {
    let cwd = '';

    before(async function () {
      needsProgram(this, shell);
      cwd = tempDir();
      writeFileSync(join(cwd, '.script'), (await rctExits(0, ['completion', shell])).stdout);
      writeFileSync(join(cwd, '.setup'), ZSH_SETUP);
      writeFileSync(join(cwd, 'my nodes.txt'), '');
      mkdirSync(join(cwd, 'my-folder'));
    });

    async function complete(line: string) {
      const { stdout } = await execa(shell, argsFor(line), { cwd, env: { HOME: cwd }, input: '' });
      const words = stdout
        .split('\n')
        .map((word) => word.replace(/\t.*|^--\w+=|\\|\/(?=\t|$)/g, ''));
      return [...new Set(words.filter(Boolean))].sort();
    }

    it('completes commands', async () => {
      expect(await complete('rct reb')).to.deep.equal(['rebalance']);
      expect(await complete('rct sandbox ')).to.deep.equal(['down', 'run', 'status', 'up']);
    });

    it("completes a command's own flags", async () => {
      expect(await complete('rct sandbox up --bare --sp')).to.deep.equal(['--spare']);
      expect(await complete('rct sandbox down --sp')).to.deep.equal([]);
    });

    it('completes choices, files and folders', async () => {
      expect(await complete('rct reshard --engine=a')).to.deep.equal(['atomic', 'auto']);
      expect(await complete('rct completion z')).to.deep.equal(['zsh']);
      expect(await complete('rct create --nodes my')).to.deep.equal(['my nodes.txt', 'my-folder']);
      expect(await complete('rct sandbox up --dir my')).to.deep.equal(['my-folder']);
    });
  });
}
