import * as z from 'zod/mini';
import { MAX_NODES } from '../formats/limits.js';
import { SLOT_COUNT, type SlotRange } from '../topology/slots.js';
import { parseGiven, whole } from './given.js';

type On<Operation, Fields = unknown> = {
  readonly operation: Operation;
  /** Any node of the cluster, or several to try in turn. */
  readonly address: string | readonly string[];
} & Readonly<Fields>;

/** A change, named as its command is. A node is an address, an ID or the start of an ID. */
export type ChangeRequest =
  | { readonly operation: 'create'; readonly nodes: readonly string[]; readonly replicas?: number }
  | On<'reshard', { to: string; slots: number; from: readonly string[] | 'all' }>
  | On<'reshard', { to: string; ranges: readonly SlotRange[] }>
  | On<
      'rebalance',
      {
        by?: 'slots' | 'keys' | 'memory' | 'cpu';
        /** By node. The default weight is 1, and 0 drains a primary. */
        weights?: Readonly<Record<string, number>>;
        thresholdPercent?: number;
        skipEmpty?: boolean;
      }
    >
  | On<'add-node', { node: string; as?: 'primary'; rebalance?: boolean }>
  | On<'add-node', { node: string; as: 'replica'; primary?: string }>
  | On<'del-node', { node: string; drain?: boolean; shutdown?: boolean; mustExist?: boolean }>
  | On<'failover', { node: string; to?: string; mode?: 'coordinated' | 'force' | 'takeover' }>
  | On<'fix', { callOff?: boolean; includeDataLoss?: boolean }>
  | On<'evacuate', { hostOrZone: string }>
  | On<'spread'>
  | {
      readonly operation: 'apply';
      /** The path of a cluster file or of a saved plan. */
      readonly file: string;
    };

const name = z.string().check(z.trim(), z.minLength(1));
const names = z.array(name).check(z.minLength(1), z.maxLength(MAX_NODES));
const flag = z.optional(z.boolean());
const slot = whole(0, SLOT_COUNT - 1);
const range = z
  .tuple([slot, slot])
  .check(z.refine(([first, last]) => first <= last, 'its start must not be above its end'));

const on = <Operation extends string, Shape extends z.core.$ZodLooseShape>(
  operation: Operation,
  shape: Shape,
  // eslint-disable-next-line @typescript-eslint/explicit-function-return-type
) =>
  z.strictObject({
    operation: z.literal(operation),
    address: z.union([name, names], 'it must be an address or a list of addresses'),
    ...shape,
  });

const byRanges = on('reshard', { to: name, ranges: z.array(range).check(z.minLength(1)) });
const request = z.discriminatedUnion(
  'operation',
  [
    z.strictObject({
      operation: z.literal('create'),
      nodes: names,
      replicas: z.optional(whole(0, 1000)),
    }),
    on('reshard', {
      to: name,
      slots: whole(1, SLOT_COUNT),
      from: z.union([z.literal('all'), names], "it must be 'all' or a list of nodes"),
    }),
    on('rebalance', {
      by: z.optional(z.enum(['slots', 'keys', 'memory', 'cpu'])),
      weights: z.optional(z.record(name, z.number().check(z.gte(0), z.lte(1e15)))),
      thresholdPercent: z.optional(z.number().check(z.gte(0), z.lte(100))),
      skipEmpty: flag,
    }),
    z.discriminatedUnion(
      'as',
      [
        on('add-node', { node: name, as: z.optional(z.literal('primary')), rebalance: flag }),
        on('add-node', { node: name, as: z.literal('replica'), primary: z.optional(name) }),
      ],
      "it must be 'primary' or 'replica'",
    ),
    on('del-node', { node: name, drain: flag, shutdown: flag, mustExist: flag }),
    on('failover', {
      node: name,
      to: z.optional(name),
      mode: z.optional(z.enum(['coordinated', 'force', 'takeover'])),
    }),
    on('fix', { callOff: flag, includeDataLoss: flag }),
    on('evacuate', { hostOrZone: name }),
    on('spread', {}),
    z.strictObject({ operation: z.literal('apply'), file: z.string().check(z.minLength(1)) }),
  ],
  'it must be create, reshard, rebalance, add-node, del-node, failover, fix, evacuate, spread or apply',
);

/** @internal */
export function parseRequest(given: unknown): ChangeRequest {
  const hasRanges = given instanceof Object && 'ranges' in given;
  return parseGiven<ChangeRequest>(hasRanges ? byRanges : request, given, 'request');
}
