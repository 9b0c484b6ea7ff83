import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { execa } from 'execa';
import { tempDir } from '../support/cleanup.js';
import { copyOfCheckout, ROOT, run } from './checkout.js';

describe('the package', function () {
  this.timeout(600_000);
  let [url, tarball] = ['', ''];

  before(async () => {
    const checkout = await copyOfCheckout();
    const git = ['-c', 'user.name=rct', '-c', 'user.email=rct@example.invalid'];
    await run(checkout, 'git', 'init', '--quiet');
    await run(checkout, 'git', 'add', '--all');
    await run(checkout, 'git', ...git, 'commit', '--quiet', '--no-gpg-sign', '--message', 'rct');
    url = `git+file://${checkout}`;
    // Nothing is installed or built there, as in a fresh clone.
    tarball = join(checkout, (await run(checkout, 'npm', 'pack', '--silent')).trim());
  });

  async function installInProject(source: string) {
    const project = tempDir();
    writeFileSync(join(project, 'package.json'), '{ "type": "module" }');
    await run(project, 'npm', 'install', source);
    return project;
  }

  async function installGlobally(source: string) {
    const prefix = tempDir();
    await run(tempDir(), 'npm', 'install', '--global', '--prefix', prefix, source);
    return prefix;
  }

  async function expectMainJob(program: string) {
    const demo = ['--import=tsx/esm', 'scripts/demo.ts', '--rct', program];
    expect(await run(ROOT, process.execPath, ...demo)).to.match(/All [\d,]+ keys hold what was/);
  }

  it('runs the main job when it is installed globally from a tarball', async () => {
    await expectMainJob(join(await installGlobally(tarball), 'bin/rct'));
  });

  it('runs the main job when it is installed in a project from git', async () => {
    await expectMainJob(join(await installInProject(url), 'node_modules/.bin/rct'));
  });

  it('runs the main job when it is installed globally from git', async () => {
    await expectMainJob(join(await installGlobally(url), 'bin/rct'));
  });

  describe('in a project, from a tarball', () => {
    let project = '';
    before(async () => (project = await installInProject(tarball)));

    it('can be run with npx', async () => {
      expect(await run(project, 'npx', '--no', '--', 'rct', '--version')).to.match(/^rct \d/);
    });

    it('brings no other package, and the licences of those that it bundles', () => {
      const installed = readdirSync(join(project, 'node_modules'));
      expect(installed.filter((name) => !name.startsWith('.'))).to.deep.equal(['rct']);
      const home = join(project, 'node_modules/rct');
      expect(existsSync(join(home, 'src'))).to.equal(false);
      const notices = readFileSync(join(home, 'dist/THIRD-PARTY-LICENSES.txt'), 'utf8');
      for (const name of ['@oclif/core', 'ioredis', 'listr2', 'zod', 'execa']) {
        expect(notices).to.match(new RegExp(`^${name} \\S+ \\(MIT\\)\n\n[^]{0,200}Copyright`, 'm'));
      }
    });

    it('has docs whose links lead to files in the package', () => {
      const home = join(project, 'node_modules/rct');
      const pages = ['README.md', ...readdirSync(join(home, 'docs')).map((name) => `docs/${name}`)];
      const links = pages
        .filter((page) => page.endsWith('.md'))
        .flatMap((page) => {
          const text = readFileSync(join(home, page), 'utf8').replace(
            /^```[^]*?^```|`[^`]*`/gm,
            '',
          );
          const found = text.matchAll(
            /(?:\]\(|^\[[^\]]+\]: |\b(?:src|srcset|href)=")([^)"#\s]+)/gm,
          );
          return [...found].map(([, target]) => ({ page, target }));
        })
        .filter(({ target }) => !/^\w+:/.test(target));
      expect(links).to.have.length.above(50);
      const isPackaged = (path: string) => path.startsWith(home) && existsSync(path);
      expect(
        links.filter(({ page, target }) => !isPackaged(join(home, page, '..', target))),
      ).to.deep.equal([]);
    });

    it('exports the library, which holds nothing of the CLI, and nothing else', async () => {
      const load = (name: string) => {
        const code = `console.log(Object.keys(await import('${name}')).join())`;
        const options = { cwd: project, reject: false };
        return execa(process.execPath, ['--input-type=module', '--eval', code], options);
      };
      const exported = Object.keys(await import('../../src/index.js'));
      expect((await load('rct')).stdout).to.equal(exported.join());
      expect((await load('rct/dist/cli/main.js')).stderr).to.include('PATH_NOT_EXPORTED');
      const library = readFileSync(join(project, 'node_modules/rct/dist/index.js'), 'utf8');
      expect(/@oclif|listr2|from "\.\.?\//.exec(library)?.[0]).to.equal(undefined);
    });

    it("runs a program that compiles against its types and Node's own", async () => {
      for (const name of ['@types/node', 'undici-types']) {
        const [from, to] = [ROOT, project].map((base) => join(base, 'node_modules', name));
        cpSync(from, to, { recursive: true });
      }
      cpSync(join(ROOT, 'fixtures/library-user.ts'), join(project, 'main.ts'));
      const flags = ['--strict', '--module', 'nodenext', '--types', 'node'];
      await run(project, join(ROOT, 'node_modules/.bin/tsc'), ...flags, 'main.ts');
      expect(await run(project, process.execPath, 'main.js')).to.equal('done 8192 true value');
    });
  });
});
