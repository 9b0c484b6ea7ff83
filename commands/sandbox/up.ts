import { RctCommand } from '../../src/cli/rct-command.js';
import { renderSandbox } from '../../src/cli/render/sandbox.js';
import { dirFlag, layoutFlags, sandboxFolder, withSandboxSession } from '../../src/cli/sandbox.js';
import { serverFlag, serverOf } from '../../src/cli/server-flag.js';
import { sandboxStatus, type SandboxStatus } from '../../src/sandbox/status.js';
import { createLocalCluster } from '../../src/operations/create-local.js';
import { sandboxUp } from '../../src/sandbox/up.js';

export default class SandboxUp extends RctCommand {
  static override summary = 'Start a cluster of real servers on this machine';
  static override description =
    'The servers listen on loopback only, on free ports, and run until rct sandbox down. If a sandbox exists already, rct starts its stopped nodes again.';
  static override examples = [
    'rct sandbox up',
    'rct sandbox up --shards 4 --replicas 2 --spare 2',
    'rct sandbox up --bare --server valkey-server --dir ./sandbox',
  ];
  static override flags = {
    ...layoutFlags,
    ...serverFlag,
    ...dirFlag,
  };

  async run(): Promise<SandboxStatus> {
    const { flags } = await this.parse(SandboxUp);
    const dir = sandboxFolder(flags);
    const server = serverOf(flags.server);
    await withSandboxSession((session) =>
      sandboxUp(dir, { ...flags, server }, session, createLocalCluster),
    );
    const sandbox = await sandboxStatus(dir);
    this.print(renderSandbox(sandbox));
    if (sandbox.status !== 'up') this.exitWith(1);
    return sandbox;
  }
}
