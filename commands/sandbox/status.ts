import { RctCommand } from '../../src/cli/rct-command.js';
import { renderSandbox } from '../../src/cli/render/sandbox.js';
import { dirFlag, sandboxFolder } from '../../src/cli/sandbox.js';
import { plainReporter } from '../../src/cli/reporter.js';
import { silenceWatch } from '../../src/cli/silence.js';
import { sandboxStatus, type SandboxStatus } from '../../src/sandbox/status.js';

export default class Status extends RctCommand {
  static override summary = "Show the sandbox's nodes, and what to try next";
  static override description = 'Exits 0 when there is a sandbox and all its nodes answer, else 1.';
  static override examples = [
    'rct sandbox status',
    'export RCT_CLUSTER=$(rct sandbox status --json | jq -r .address)',
  ];
  static override flags = dirFlag;

  async run(): Promise<SandboxStatus> {
    const { flags } = await this.parse(Status);
    const sandbox = await sandboxStatus(sandboxFolder(flags), silenceWatch(plainReporter().emit));
    this.print(renderSandbox(sandbox));
    if (sandbox.status !== 'up') this.exitWith(1);
    return sandbox;
  }
}
