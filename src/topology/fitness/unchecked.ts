import { listOf } from '../../text/wording.js';
import type { Unchecked } from '../node-setup.js';
import { nameOf, type ReachableNode } from '../topology.js';

/** Facts that a node withheld, because the command is renamed or the user may not run it. */
export type Withheld = 'settings' | 'commands';

const WORDS: Record<Withheld, (names: string) => string> = {
  settings: (names) =>
    `CONFIG GET is not available on ${names}, so size limits, the number in min-replicas-to-write and masterauth were not checked there.`,
  commands: (names) =>
    `COMMAND INFO is not available on ${names}, so rct could not check for renamed commands there.`,
};

export function uncheckedOn({ report: { settings, abilities } }: ReachableNode): Withheld[] {
  return [
    ...(settings.size === 0 ? (['settings'] as const) : []),
    ...(abilities && !abilities.missingCommands && !abilities.commandsSkipped
      ? (['commands'] as const)
      : []),
  ];
}

/** One entry for each kind of fact that some of these nodes withheld. */
export function uncheckedFitness(nodes: readonly ReachableNode[]): Unchecked[] {
  return [...new Set(nodes.flatMap(uncheckedOn))].map((what) => {
    const names = [
      ...new Set(nodes.filter((node) => uncheckedOn(node).includes(what)).map(nameOf)),
    ];
    return { code: 'unfit-replica', nodes: names, message: WORDS[what](listOf(names, 3)) };
  });
}
