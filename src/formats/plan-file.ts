import * as z from 'zod/mini';
import { RctError, required, usageError } from '../errors/rct-error.js';
import { printable, quoteInput } from '../text/wording.js';
import { renameNodes, type Plan, type PlanNode, type Step } from '../planning/plan.js';
import type { SavedPlan } from '../planning/saved/saved-plan.js';
import { formatAddress, parseAddress } from '../topology/address.js';
import { isPresent } from '../topology/presence.js';
import { SlotSet } from '../topology/slots.js';
import { entryAddress, shortId, type Topology } from '../topology/topology.js';
import { parseJson } from './json-document.js';
import { MAX_NODES } from './limits.js';
import { nodeId, slotSet } from './plan-fields.js';
import { repairSchema } from './repair-schema.js';

export const MAX_PLAN_FILE_BYTES = 16 * 1024 * 1024;
const FORMAT = 'rct-plan';

const address = z.string().check(z.refine(isAddress, 'write host:port'));
const lines = z.array(z.pipe(z.string(), z.transform(printable)));
const nodeIds = z.array(nodeId);

const move = z.pipe(
  // What preflight found is there for the reviewer. It is measured again before the plan runs.
  z.strictObject({ from: nodeId, to: nodeId, slots: slotSet, estimate: z.optional(z.unknown()) }),
  z.transform(({ from, to, slots }) => ({ from, to, slots })),
);

const step: z.ZodMiniType<Step> = z.discriminatedUnion('kind', [
  z.strictObject({ kind: z.literal('join'), nodes: nodeIds }),
  z.strictObject({
    kind: z.literal('assign-slots'),
    assignments: z.array(z.strictObject({ node: nodeId, slots: slotSet })),
  }),
  z.strictObject({
    kind: z.literal('replicate'),
    replicas: z.array(z.strictObject({ node: nodeId, primary: nodeId })),
  }),
  z.strictObject({ kind: z.literal('copy-functions'), from: nodeId, nodes: nodeIds }),
  z.strictObject({
    kind: z.literal('copy-users'),
    copies: z.array(z.strictObject({ node: nodeId, users: z.array(z.string()) })),
  }),
  z.strictObject({ kind: z.literal('move-slots'), moves: z.array(move) }),
  z.strictObject({
    kind: z.literal('failover'),
    node: nodeId,
    mode: z.enum(['coordinated', 'force', 'takeover']),
  }),
  z.strictObject({ kind: z.literal('remove'), node: nodeId, shutdown: z.boolean() }),
  z.strictObject({ kind: z.literal('reset'), node: nodeId }),
  z.strictObject({ kind: z.literal('repair'), repair: repairSchema }),
]);

// A node whose address the cluster has lost goes by the start of its ID.
const nodeName = z.object({
  id: nodeId,
  address: z.union([address, z.string().check(z.regex(/^[\da-f]{8}$/))]),
});

const header = z.object({
  format: z.literal(FORMAT),
  version: z.literal([1, 2], 'this rct reads only versions 1 and 2, written as a number'),
  nodes: z.array(nodeName).check(z.minLength(1), z.maxLength(MAX_NODES)),
});

const planFile = z.strictObject({
  ...header.shape,
  operation: z.string().check(z.regex(/^[a-z][a-z-]{0,30}$/)),
  entry: z.pipe(address, z.transform(parseAddress)),
  steps: z.array(step).check(z.maxLength(2 * MAX_NODES)),
  notes: lines,
  warnings: lines,
  dataLoss: lines,
  nodes: z.array(
    z.strictObject({
      ...nodeName.shape,
      role: z.enum(['primary', 'replica']),
      primaryId: z.optional(nodeId),
      slots: slotSet,
      reachable: z.boolean(),
    }),
  ),
});

/** JSON in which the steps come first, and name each node by its address and the start of its ID. */
export function formatPlanFile(plan: Plan, topology: Topology): string {
  const { operation, steps, notes, warnings, dataLoss } = plan;
  const labels = new Map(plan.nodes.map((node) => [node.id, labelOf(node)]));
  const nodes = plan.nodes.map((node) => {
    const seen = topology.byId.get(node.id);
    return { ...renameNodes(node, labels), id: node.id, reachable: !!seen && isPresent(seen) };
  });
  const head = {
    format: FORMAT,
    version: versionFor(steps),
    operation,
    entry: entryAddress(topology),
  };
  const document = { ...head, steps: renameNodes(steps, labels), notes, warnings, dataLoss, nodes };
  function readable(this: Record<string, unknown>, key: string, value: unknown): unknown {
    const original = this[key];
    if (original instanceof SlotSet) return original.toString();
    return key === 'engine' ? undefined : value;
  }
  return `${JSON.stringify(document, readable, 2)}\n`;
}

/** The lowest that can hold these steps, so that an older rct runs what it can and refuses the rest. */
function versionFor(steps: readonly Step[]): number {
  const kinds = steps.map((one) => (one.kind === 'repair' ? one.repair.kind : one.kind));
  return kinds.includes('copy-users') || kinds.includes('drop-claims') ? 2 : 1;
}

/** True also of a plan that is damaged, so that its error speaks of a plan. */
export function looksLikePlanFile(text: string): boolean {
  return /"format"\s{0,99}:\s{0,99}"rct-plan"/.test(text);
}

export function parsePlanFile(text: string, file: string): SavedPlan {
  const bad = (reason: string): RctError =>
    usageError(
      'bad-plan-file',
      `Cannot read the plan ${printable(file)}: ${reason}.`,
      'Restore the file, or save the plan again with --save-plan.',
    );
  const check = <T>(schema: z.ZodMiniType<T>, value: unknown): T => {
    const result = schema.safeParse(value, { reportInput: true, error: explainByCode });
    if (result.success) return result.data;
    const issue = required(result.error.issues[0], 'an issue');
    const keys = issue.code === 'unrecognized_keys' ? issue.keys.slice(0, 1) : [];

    throw bad(`${quoteInput([...issue.path, ...keys].join('.'))} is not valid: ${explain(issue)}`);
  };
  const document = parseJson(text, bad);
  const ids = new Map(check(header, document).nodes.map((node) => [labelOf(node), node.id]));
  return check(planFile, renameNodes(document, ids));
}

function explain(issue: z.core.$ZodIssue): string {
  if (issue.code === 'unrecognized_keys') return 'a plan has no such field';
  return issue.input === undefined ? 'it is missing' : issue.message;
}

/** zod asks this where the schema has no message of its own. */
function explainByCode(issue: z.core.$ZodRawIssue): string {
  if (issue.code === 'invalid_value') return `it must be ${issue.values.map(String).join(' or ')}`;
  if (issue.code === 'invalid_type') return `it must be of the type ${issue.expected}`;
  return 'rct never writes such a value in that field';
}

function labelOf({ id, address }: Pick<PlanNode, 'id' | 'address'>): string {
  return `${address} (${shortId(id)})`;
}

function isAddress(text: string): boolean {
  try {
    return formatAddress(parseAddress(text)) === text.toLowerCase();
  } catch (error) {
    if (error instanceof RctError) return false;
    throw error;
  }
}
