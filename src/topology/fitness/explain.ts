import { refusal } from '../../errors/rct-error.js';
import { distinct, type Remedy } from '../../errors/remedy.js';
import { count, formatBytes } from '../../text/wording.js';
import { releaseOf } from '../server-traits.js';
import { nameOf, type ReachableNode } from '../topology.js';
import type { LoginTrouble, Unfitness, WriteRefusal } from './unfitness.js';
import { evictionScope, writeRefusals } from './writes.js';

const CODES = {
  'writes-refused': 'writes-refused',
  'no-room': 'no-room',
  'unreadable-format': 'incompatible-versions',
  'missing-module': 'missing-module',
  'older-module': 'missing-module',
  'missing-command': 'command-unavailable',
  'missing-database': 'missing-database',
  'cannot-log-in': 'replication-denied',
  'incomplete-copy': 'unfit-replica',
  'never-elected': 'unfit-replica',
} as const satisfies Record<Unfitness['kind'], string>;

/** The codes of the errors that `requireFit` throws. */
export const UNFIT_CODES: readonly string[] = [...new Set(Object.values(CODES))];

const MOST_CAUSES_SHOWN = 3;

/** Refuses unless there is no cause. `lead` is a sentence on what the causes stand in the way of. */
export function requireFit(
  causes: readonly Unfitness[],
  lead?: string,
  otherWay: Remedy = '',
): void {
  const [first] = causes;
  if (!first) return;
  const isFull = first.kind === 'writes-refused' && first.why === 'out-of-memory';
  const { problem, remedy } = explainAll(causes);
  throw refusal(isFull ? 'no-room' : CODES[first.kind], lead ? `${lead} ${problem}` : problem, [
    ...remedy,
    otherWay,
  ]);
}

/** The first few causes as sentences, and their ways out, one a line. */
export function explainAll(causes: readonly Unfitness[]): { problem: string; remedy: Remedy[] } {
  const remedies = new Map(causes.map((cause) => [describeUnfitness(cause), remedyFor(cause)]));
  const shown = [...remedies].slice(0, MOST_CAUSES_SHOWN);
  const rest = remedies.size - shown.length;
  const more = rest > 0 ? ` This list leaves out ${count(rest, 'more cause')}.` : '';
  return {
    problem: shown.map(([clause]) => `${clause}.`).join(' ') + more,
    remedy: distinct(shown.map(([, remedy]) => remedy)),
  };
}

/** A clause that begins with the node's name, and names the setting. */
export function describeUnfitness(cause: Unfitness): string {
  return `${nameOf(cause.node)} ${explain(cause)[0]}`;
}

/** A way out. */
export function remedyFor(cause: Unfitness): Remedy {
  return explain(cause)[1];
}

type Explanation = readonly [predicate: string, remedy: Remedy];

function explain(cause: Unfitness): Explanation {
  const name = nameOf(cause.node);
  switch (cause.kind) {
    case 'writes-refused':
      return explainRefusal(cause, cause.node);
    case 'no-room':
      return explainRoom(cause.node, cause.freeBytes, cause.neededBytes);
    case 'unreadable-format':
      return [
        `(${releaseOf(cause.node.report.info)}) cannot read the keys of ${nameOf(cause.peer)} (${releaseOf(cause.peer.report.info)})`,
        `Upgrade ${name} first, to ${releaseOf(cause.peer.report.info)} or later. Between clusters, the import command copies keys by type.`,
      ];
    case 'missing-module':
      return [
        `lacks the module ${cause.module}, which ${nameOf(cause.peer)} has, so it cannot keep that module's keys`,
        `Load ${cause.module} on ${name}, with loadmodule in its configuration file.`,
      ];
    case 'older-module':
      return [
        `has an older version of the module ${cause.module} than ${nameOf(cause.peer)}, so it may not read that module's keys`,
        `Upgrade ${cause.module} on ${name} first.`,
      ];
    case 'missing-command':
      return [
        `does not have ${cause.command}, ${cause.peer ? `which ${nameOf(cause.peer)} has, so it would drop those writes` : 'which a move of keys needs'}`,
        `Take rename-command ${cause.command} out of the configuration file of ${name}, and restart it.`,
      ];
    case 'missing-database':
      return [
        `has no database ${cause.database}, in which ${nameOf(cause.peer)} has keys`,
        'Give every node the same cluster-databases.',
      ];
    case 'cannot-log-in':
      return explainLogin(cause, name, nameOf(cause.peer));
    case 'incomplete-copy':
      return [
        `has rejected or evicted writes, and holds ${count(cause.missingKeys, 'key')} fewer than ${nameOf(cause.peer)}`,
        `Find the cause in the log of ${name}, and correct it. Then make it copy everything again: stop it, delete its RDB and AOF files, and start it.`,
      ];
    case 'never-elected':
      return [
        'has cluster-replica-no-failover yes, and its shard has no other replica that can be elected',
        `Run CONFIG SET cluster-replica-no-failover no on ${name}, or add another replica.`,
      ];
  }
}

function explainRefusal(refused: WriteRefusal, node: ReachableNode): Explanation {
  const name = nameOf(node);
  const { info, settings } = node.report;
  const isNow = writeRefusals(info, settings).some(({ why }) => why === refused.why);
  switch (refused.why) {
    case 'min-replicas':
      return [
        `${isNow ? 'refuses' : 'would refuse'} writes (NOREPLICAS) with ${count(refused.good, 'replica')} in sync, because min-replicas-to-write asks for ${settings.size > 0 ? refused.needed : 'more'}`,
        `Add a replica to ${name} or bring one back, or run CONFIG SET min-replicas-to-write ${refused.good} on it.`,
      ];
    case 'snapshot-failed':
      return [
        'refuses writes (MISCONF), because its last snapshot failed and stop-writes-on-bgsave-error is yes',
        `The log of ${name} says why the snapshot failed. Correct that, and run BGSAVE there. To go on without snapshots, run CONFIG SET stop-writes-on-bgsave-error no on it.`,
      ];
    case 'append-failed':
      return [
        'refuses writes (MISCONF), because it cannot write its append-only file (appendonly yes)',
        `Make room on the disk of ${name}; its log says what failed. To go on without that file, run CONFIG SET appendonly no on it.`,
      ];
    case 'out-of-memory':
      return [
        `refuses writes (OOM), because it is over its maxmemory of ${formatBytes(info.maxMemory)} and maxmemory-policy ${info.evictionPolicy} frees nothing`,
        `Raise maxmemory on ${name}, delete keys, or move some of its slots to another shard.`,
      ];
  }
}

function explainRoom(node: ReachableNode, freeBytes: number, neededBytes: number): Explanation {
  const { info, settings } = node.report;
  const lack = `has ${formatBytes(Math.max(0, freeBytes))} free and needs about ${formatBytes(neededBytes)}`;
  if (info.maxMemory === 0) {
    return [
      `${lack}, so it would run out of RAM`,
      `Give ${nameOf(node)} more memory, or less data.`,
    ];
  }
  const effect = evictionScope(info, settings) === 'none' ? 'refuse writes' : 'evict keys';
  return [
    `${lack}, so it would ${effect} (maxmemory ${formatBytes(info.maxMemory)}, ${info.evictionPolicy})`,
    `Raise maxmemory on ${nameOf(node)}, or give its shard less data.`,
  ];
}

function explainLogin(
  { why, user }: { readonly why: LoginTrouble; readonly user: string },
  name: string,
  primary: string,
): Explanation {
  switch (why) {
    case 'no-password':
      return [
        `has no masterauth, and ${primary} asks its replicas for a password`,
        `Set masterauth on ${name}, and masteruser if replicas have a user of their own.`,
      ];
    case 'wrong-password':
      return [
        `has a masterauth that is not a password of the user ${user} on ${primary}`,
        `Correct masterauth on ${name}, with CONFIG SET and in its configuration file.`,
      ];
    case 'needless-password':
      return [
        `has a masterauth, and ${primary} rejects it because it has no password`,
        `Clear masterauth on ${name}, or set the same requirepass on every node.`,
      ];
    case 'no-user':
      return [
        `replicates as the user ${user} (masteruser), which is missing or off on ${primary}`,
        `Create that user on ${primary}, or correct masteruser on ${name}.`,
      ];
    case 'no-permission':
      return [
        `replicates as the user ${user} (masteruser), which may not run PSYNC and REPLCONF on ${primary}`,
        `Grant that user +psync +replconf +ping on ${primary}.`,
      ];
  }
}
