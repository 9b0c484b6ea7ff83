import type { CommandDescription } from '../describe.js';

export type Rows = readonly (readonly [string, string])[];

const SECTIONS: Record<string, readonly string[]> = {
  'Look at a cluster': ['check', 'info', 'analyze', 'report', 'verify'],
  'Change it': ['create', 'reshard', 'rebalance', 'add-node', 'del-node', 'failover', 'fix'],
  'Declare and maintain it': ['export', 'plan', 'apply', 'evacuate', 'spread', 'set-timeout'],
  'Work with its data': ['keyslot', 'exec', 'call', 'import', 'backup', 'restore'],
  'Serve it to any client': ['proxy'],
  'Try it on this machine': ['sandbox up', 'sandbox status', 'sandbox down', 'sandbox run'],
};

/** The commands by what they are for. One that no section lists comes last. */
export function inSections(
  commands: readonly CommandDescription[],
): { title: string; commands: CommandDescription[] }[] {
  const listed = Object.values(SECTIONS).flat();
  return [
    ...Object.entries(SECTIONS).map(([title, names]) => ({
      title,
      commands: names.flatMap((name) => commands.filter((command) => command.name === name)),
    })),
    { title: 'Other', commands: commands.filter(({ name }) => !listed.includes(name)) },
  ].filter((section) => section.commands.length > 0);
}

export const ENVIRONMENT: Rows = [
  ['RCT_CLUSTER', 'The default ADDRESS, if that is the only argument before --'],
  ['RCT_USER', 'The ACL user'],
  ['RCT_PASSWORD', 'The password; REDISCLI_AUTH is read too'],
  ['RCT_FROM_USER', 'The ACL user at the source of an import'],
  ['RCT_FROM_PASSWORD', 'The password at the source of an import'],
  ['RCT_SERVER', 'The server program of a sandbox'],
  ['RCT_SANDBOX_DIR', 'The folder of a sandbox; rct sandbox run sets it'],
  ['RCT_DEBUG', 'Print a stack trace with each error'],
  ['NO_COLOR', 'Print no colours'],
];

export const EXIT_CODES: Rows = [
  ['0', 'Done, already done, or healthy'],
  ['1', 'Unhealthy, a verification failed, or an operation failed after it began'],
  ['2', 'Bad usage or a bad input file'],
  ['3', 'Refused with nothing changed: unsafe, no consent, stale plan, or locked'],
  ['4', 'Could not reach the cluster, or log in to it'],
  ['5', 'There is something to do (only rct plan --detailed-exitcode)'],
  ['130', 'Stopped at a safe point by SIGINT; 143 for SIGTERM'],
];
