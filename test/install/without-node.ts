import { expect } from 'chai';
import { execa } from 'execa';
import { onCleanup, tempDir } from '../support/cleanup.js';

type Args = (string | number)[];
interface Options {
  env?: Record<string, string>;
  uid?: number;
}

/** The build refuses a Node that is linked to shared libraries, as those of distributions are. */
export function needsSelfContainedNode(context: Mocha.Context) {
  if (process.config.variables.node_shared_openssl) context.skip();
}

/** Runs an executable in an empty folder, which is also all of PATH and of the environment. */
export function withoutNode(program: string) {
  const cwd = tempDir();
  const start = (args: Args, { env, uid }: Options = {}) => {
    const settings = { cwd, uid, extendEnv: false, reject: false, stdin: 'ignore' } as const;
    const child = execa(program, args.map(String), { ...settings, env: { PATH: cwd, ...env } });
    onCleanup(() => (child.kill(), child));
    return child;
  };
  const succeeds = async (args: Args, options?: Options) => {
    const { exitCode, command, stdout, stderr } = await start(args, options);
    expect(exitCode, `${command}\n${stdout}\n${stderr}\n`).to.equal(0);
    expect(stderr, "Node's own warnings").not.to.match(/\(node:\d+\)/);
    return stdout;
  };
  return { cwd, start, succeeds };
}
