import { connectionFlags } from '../src/cli/connection-flags.js';
import { ADDRESS_HELP, requiredArg } from '../src/cli/flags.js';
import { consentFlags, gateFor } from '../src/cli/gate.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { renderTimeoutPlan, renderTimeoutResult } from '../src/cli/render/set-timeout.js';
import { withSession } from '../src/cli/session.js';
import { milliseconds, parseValue } from '../src/cli/values.js';
import {
  LEAST_TIMEOUT_MS,
  setNodeTimeout,
  type TimeoutResult,
} from '../src/operations/set-timeout.js';

export default class SetTimeout extends RctCommand {
  static override summary = 'Set cluster-node-timeout on every node';
  static override description =
    "Sets how long a node may be silent before the other nodes treat it as failed. rct sets the value on all nodes at once, and saves it in each node's configuration file. The exit code is 1 if any node fails.";
  static override examples = [
    'rct set-timeout 127.0.0.1:7000 15s',
    'rct set-timeout 127.0.0.1:7000 5000 --dry-run',
  ];
  static override args = {
    address: requiredArg(ADDRESS_HELP),
    milliseconds: requiredArg(
      `The new timeout in milliseconds, or a duration such as 15s; at least ${LEAST_TIMEOUT_MS}`,
    ),
  };
  static override flags = {
    ...consentFlags,
    ...connectionFlags,
  };

  async run(): Promise<TimeoutResult> {
    const { args, flags } = await this.parse(SetTimeout);
    const value = parseValue(milliseconds(LEAST_TIMEOUT_MS), args.milliseconds, 'MILLISECONDS');
    const result = await withSession(args.address, flags, (session, reporter) =>
      setNodeTimeout(session, value, gateFor(flags, reporter, renderTimeoutPlan)),
    );
    this.print(renderTimeoutResult(result));
    if (!result.ok) this.exitWith(1);
    return result;
  }
}
