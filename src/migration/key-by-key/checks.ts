import type { Cluster } from '../../cluster/cluster.js';
import { ReplyError } from '../../connection/node-errors.js';
import { PROBES, requirePermissions } from '../../cluster/permissions.js';
import type { Command } from '../../connection/replies.js';
import { refusal } from '../../errors/rct-error.js';
import { nameOf } from '../../topology/topology.js';
import type { Ends } from '../ends.js';
import { KeyCarrier } from '../key-carrier.js';
import { RescueFile } from '../rescue-file.js';
import type { SizedKey } from '../slot-sizes.js';

// A name that no key pattern but ~* is likely to allow.
const NO_KEY = '\u0001rct permission probe';
const TRIAL_TIMEOUT_MS = 2000;

/** Refuses unless the user may run, on both ends, all that moving key by key can take. */
export async function requireKeyByKey(cluster: Cluster, { source, target }: Ends): Promise<void> {
  const onBoth: Command[] = [
    PROBES.setSlot,
    PROBES.countKeys,
    PROBES.meet,
    ['MIGRATE', '', 0, '', 'no-database', 0, 'KEYS', NO_KEY],
    ['ASKING'],
    ['DUMP', NO_KEY],
    ['PTTL', NO_KEY],
  ];
  // Without EXEC, a MULTI would be left open; so EXEC goes first, where it is only an error.
  const onTarget: Command[] = [['SELECT', 0], ['RESTORE-ASKING', NO_KEY, -1, ''], ['EXEC']];
  const onSource: Command[] = [PROBES.getKeys, ['MEMORY', 'USAGE', NO_KEY]];
  await Promise.all([
    requirePermissions(cluster.connection(source.id), [...onBoth, ...onSource]),
    requirePermissions(cluster.connection(target.id), [...onBoth, ...onTarget]),
  ]);
  await requirePermissions(cluster.connection(target.id), [['MULTI'], ['EXEC']]);
}

const lastTrials = new WeakMap<Cluster, Promise<unknown>>();

/**
 * Refuses unless the source can reach the target, log in and be understood there. The trial sends
 * a copy of one key of a slot that is not open, which the target answers with a redirect.
 */
export async function requireDelivery(
  cluster: Cluster,
  ends: Ends,
  trial: SizedKey,
): Promise<void> {
  const { source, target } = ends;
  const options = { rescue: new RescueFile([]), timeoutMs: TRIAL_TIMEOUT_MS };
  const command = new KeyCarrier(cluster, source, target, options).command(
    trial.database,
    [trial.key],
    ['COPY'],
  );
  // MIGRATE blocks its source until the target answers, so A to B beside B to A would time out.
  const sending = Promise.allSettled([lastTrials.get(cluster)]).then(() =>
    cluster.connection(source.id, trial.database).pipeline([command]),
  );
  lastTrials.set(cluster, sending);
  const [reply] = await sending;
  if (!(reply instanceof ReplyError) || ['redirected', 'cluster-down'].includes(reply.why)) return;
  throw refusal(
    'target-unreachable',
    `${nameOf(source)} cannot send keys to ${nameOf(target)}: ${reply.reply}`,
    "The source dials the target's client port itself, with rct's credentials. Check the network between them, their TLS settings and the user.",
  );
}
