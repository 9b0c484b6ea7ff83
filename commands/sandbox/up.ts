import * as Flags from '@oclif/core/flags';
import { valueFlag } from '../../src/cli/flags.js';
import { RctCommand } from '../../src/cli/rct-command.js';
import { renderSandbox } from '../../src/cli/render/sandbox.js';
import { dirFlag, sandboxFolder, withSandboxSession } from '../../src/cli/sandbox.js';
import { serverFlag, serverOf } from '../../src/cli/server-flag.js';
import { wholeNumber } from '../../src/cli/values.js';
import { MOST_SANDBOX_NODES } from '../../src/formats/sandbox-state.js';
import { sandboxStatus, type SandboxStatus } from '../../src/operations/sandbox/status.js';
import { sandboxUp } from '../../src/operations/sandbox/up.js';

export default class SandboxUp extends RctCommand {
  static override summary = 'Start a cluster of real servers on this machine';
  static override description =
    'The servers listen on loopback only, on free ports, and run until rct sandbox down. Where a sandbox exists already, its stopped nodes are started again.';
  static override examples = [
    'rct sandbox up',
    'rct sandbox up --shards 4 --replicas 2 --spare 2',
    'rct sandbox up --bare --server valkey-server --dir ./sandbox',
  ];
  static override flags = {
    shards: valueFlag(wholeNumber(1, MOST_SANDBOX_NODES), {
      helpValue: 'N',
      summary: 'Primaries (default: 3)',
    }),
    replicas: valueFlag(wholeNumber(0, MOST_SANDBOX_NODES - 1), {
      helpValue: 'N',
      summary: 'Replicas for each primary (default: 1)',
    }),
    spare: valueFlag(wholeNumber(0, MOST_SANDBOX_NODES - 1), {
      helpValue: 'N',
      summary: 'Further nodes that are left unjoined (default: 0)',
    }),
    bare: Flags.boolean({ summary: 'Leave all nodes unjoined' }),
    ...serverFlag,
    ...dirFlag,
  };

  async run(): Promise<SandboxStatus> {
    const { flags } = await this.parse(SandboxUp);
    const dir = sandboxFolder(flags);
    const server = serverOf(flags.server);
    await withSandboxSession((session) => sandboxUp(dir, { ...flags, server }, session));
    const sandbox = await sandboxStatus(dir);
    this.print(renderSandbox(sandbox));
    if (sandbox.status !== 'up') this.exitWith(1);
    return sandbox;
  }
}
