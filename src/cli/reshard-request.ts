import { usageError } from '../errors/rct-error.js';
import { count, listOf } from '../text/wording.js';
import type { Change } from '../operations/change.js';
import { reshard, type ReshardRequest } from '../operations/reshard.js';
import { slotTotal, type SlotSet } from '../topology/slots.js';
import { nameOf, primariesOf, type ClusterNode, type Topology } from '../topology/topology.js';
import { ask, canAsk } from './prompts.js';

export interface ReshardFlags {
  readonly to?: string;
  readonly from?: readonly string[] | 'all';
  readonly slots?: number;
  readonly range?: SlotSet;
}

/** The reshard that the flags describe. On a terminal, what they leave out is asked for. */
export function reshardFromFlags(flags: ReshardFlags): Change {
  const { to, from, slots, range } = flags;
  if (to !== undefined && range) return reshard({ to, range });
  if (to !== undefined && from && slots) return reshard({ to, from, slots });
  if (!canAsk()) {
    const needed = range ? { to } : { to, slots, from };
    const missing = Object.entries(needed).flatMap(([name, value]) => (value ? [] : [`--${name}`]));
    throw usageError(
      'bad-usage',
      `reshard needs ${listOf(missing)}.`,
      'Give --to NODE with either --slots COUNT --from NODE|all, or --range 0-99.',
    );
  }
  let answered: Change | undefined;
  return {
    operation: 'reshard',
    async plan(topology, session) {
      const target = to === undefined ? undefined : await session.cluster.resolve(topology, to);
      answered = reshard(await askForTheRest({ ...flags, to: target?.id }, topology));
      // The answers may have taken a while.
      return answered.plan(await session.cluster.observe(), session);
    },
    resume: (plan, now) => answered?.resume?.(plan, now) ?? '',
  };
}

async function askForTheRest(flags: ReshardFlags, topology: Topology): Promise<ReshardRequest> {
  const primaries = primariesOf(topology);
  const to =
    flags.to ??
    (await ask(({ select }, context) =>
      select({ message: 'Move slots to', choices: primaries.map(choiceOf) }, context),
    ));
  if (flags.range) return { to, range: flags.range };
  const others = primaries.filter(({ id, slots }) => id !== to && !slots.isEmpty);
  if (others.length === 0) return { to, from: 'all', slots: flags.slots ?? 1 };
  const choices = others.map((node) => ({ ...choiceOf(node), checked: true }));
  const from =
    flags.from ??
    (await ask(({ checkbox }, context) =>
      checkbox({ message: 'Take them from', choices, required: true }, context),
    ));
  const max = slotTotal(others);
  const slots =
    flags.slots ??
    (await ask(({ number }, context) =>
      number({ message: 'How many slots?', min: 1, max, required: true }, context),
    ));
  return { to, from, slots };
}

function choiceOf(node: ClusterNode): { name: string; value: string } {
  return { name: `${nameOf(node)} (${count(node.slots.size, 'slot')})`, value: node.id };
}
