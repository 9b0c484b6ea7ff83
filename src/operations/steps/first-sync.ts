import { notInSync } from '../../cluster/catch-up.js';
import { waitFor } from '../../connection/wait.js';
import { isInSync, nameOfId, type ReachableNode } from '../../topology/topology.js';
import type { StepContext } from './step.js';

const SETTING = 'cluster-replica-validity-factor';
// It bars a replica that has never synced, and hardly any other. So a killed run may leave it.
const ALL_BUT_NEVER_SYNCED = '100000';

export function isElectableUnsynced({ report }: ReachableNode): boolean {
  return report.settings.get(SETTING) === '0';
}

/**
 * With a validity factor of 0, a replica stands for election even before its first sync. If its
 * primary stalls just then, the empty replica wins, and the primary wipes itself to follow it.
 * This keeps such a node out of elections while `attach` runs and until it is in sync.
 */
export async function guardFirstSync(
  { node: id, primary }: { readonly node: string; readonly primary: string },
  context: StepContext,
  attach: () => Promise<void>,
): Promise<void> {
  const { cluster, topology, emit } = context;
  const factor = topology.byId.get(id)?.report?.settings.get(SETTING);
  const hasKeys = (topology.byId.get(primary)?.report?.info.keys ?? 0) > 0;
  if (!hasKeys || (factor !== '0' && factor !== ALL_BUT_NEVER_SYNCED)) return attach();

  const set = (value: string): Promise<unknown> =>
    cluster.connection(id).callIfAvailable('CONFIG', 'SET', SETTING, value);
  if ((await set(ALL_BUT_NEVER_SYNCED)) === undefined) {
    const message = `${nameOfId(topology, id)} has ${SETTING} 0 and the user may not run CONFIG SET, so it could be elected before it has any data.`;
    emit({ type: 'warning', message });
    return attach();
  }
  await attach();
  await waitFor('the first sync', context, async () => {
    const now = await cluster.observe();
    const node = now.byId.get(id);
    // Once it has the data, it may rightly take over from a primary that is flagged as failed.
    if (!node || isInSync(node) || (node.report && node.role === 'primary')) return true;
    return notInSync(node, now);
  });
  await set('0');
}
