import * as z from 'zod/mini';
import { Cluster } from '../cluster/cluster.js';
import { sessionOf } from '../cluster/session.js';
import { amended, RctError, required } from '../errors/rct-error.js';
import type { Remark } from '../errors/remedy.js';
import { wordRemedies, type Spelling } from '../errors/spelling.js';
import { requireReplaceable, writeFileAtomically } from '../files/write-file.js';
import { formatPlanFile, looksLikePlanFile, parsePlanFile } from '../formats/plan-file.js';
import { DEFAULT_MOVE_OPTIONS } from '../migration/options.js';
import { addressesOf, applySaved } from '../operations/apply-saved.js';
import { changeCluster, type Change, type ChangeSession } from '../operations/change.js';
import { requireLossAccepted, type Gate } from '../operations/gate.js';
import { requireVerified } from '../operations/require-verified.js';
import { describeStep, namerOf } from '../planning/describe.js';
import type { SavedPlan } from '../planning/saved/saved-plan.js';
import { sameAddress, type Address } from '../topology/address.js';
import type { ZoneRule } from '../topology/assemble.js';
import type { Topology } from '../topology/topology.js';
import { readAccess } from './access.js';
import { changeOf } from './change-of.js';
import { watched, type WatchOptions } from './events.js';
import { parseGiven, watching, whole } from './given.js';
import type { Plan, PlanOptions, RunOptions, RunResult } from './plan-types.js';
import { parseRequest, type ChangeRequest } from './requests.js';
import { spellingFor } from './spelling.js';

const planOptions = z.strictObject({
  ...watching,
  user: z.optional(z.string()),
  password: z.optional(z.string()),
  tls: z.optional(z.union([z.boolean(), z.object({})], 'it must be a boolean or an object')),
  map: z.optional(z.record(z.string(), z.string())),
  timeoutMs: z.optional(whole(1)),
  zones: z.optional(z.record(z.string(), z.string())),
  engine: z.optional(z.enum(['auto', 'migrate', 'atomic'])),
  parallel: z.optional(whole(1, 256)),
  batch: z.optional(whole(1, 100_000)),
  rate: z.optional(whole(1, 1_000_000_000)),
  allowUnreplicated: z.optional(z.boolean()),
  verify: z.optional(z.enum(['reads', 'canary'])),
});

const runOptions = z.strictObject({
  ...watching,
  acceptDataLoss: z.optional(z.boolean()),
  waitForLockMs: z.optional(whole(0)),
});

/** Works out a change and checks that it is safe, as `--dry-run` does. It changes nothing. */
export async function plan(request: ChangeRequest, given: PlanOptions = {}): Promise<Plan> {
  parseGiven(planOptions, given, 'options');
  const { address, change, judge, zones = [] } = await changeOf(parseRequest(request));
  const { seeds, spelling, withSession } = connectionFor(address, zones, given);

  let seen: Topology | undefined;
  const gate: Gate = { mayOpen: false, pass: (_, now) => ((seen = now), Promise.resolve(false)) };
  const { plan: planned } = await withSession(seeds, given, gate, (session) =>
    changeCluster(session, change),
  );
  const textOf = (remark: Remark): string => wordRemedies(remark, spelling).remedy;
  const [notes, warnings] = [planned.notes.map(textOf), planned.warnings.map(textOf)];
  // A run takes the road of a saved plan, so it does these steps and no others, or refuses.
  const text = formatPlanFile({ ...planned, notes, warnings }, required(seen, 'a snapshot'));
  const name = namerOf(planned);

  return {
    operation: planned.operation,
    steps: planned.steps.map((step) => ({ kind: step.kind, ...describeStep(step, name) })),
    notes,
    warnings,
    dataLoss: planned.dataLoss,
    async save(path) {
      await requireReplaceable(path, 'a saved plan', looksLikePlanFile, 'save()');
      await writeFileAtomically(path, 'the plan', text);
    },
    async run(options: RunOptions = {}): Promise<RunResult> {
      parseGiven(runOptions, options, 'options');
      const saved = parsePlanFile(text, 'in memory');
      const known = addressesOf(saved);
      const all = [
        ...known,
        ...seeds.filter((seed) => !known.some((one) => sameAddress(one, seed))),
      ];
      return withSession(all, options, consentingGate(options), async (session) => {
        const remainder = remainderOf(saved, planned.concerns);
        const result = await changeCluster(session, remainder).catch(adviseOnStalePlan);
        requireVerified(result);
        await judge?.(result, session);
        const { status, durationMs, movedSlots, movedKeys, rescueFiles, shards } = result;
        const outcome = { durationMs, movedSlots, movedKeys, rescueFiles, shards };
        return { status: status === 'done' ? status : 'unchanged', ...outcome };
      });
    },
  };
}

interface Connection {
  readonly seeds: readonly Address[];
  readonly spelling: Spelling;
  readonly withSession: <T>(
    seeds: readonly Address[],
    watch: WatchOptions,
    gate: Gate,
    work: (session: ChangeSession) => Promise<T>,
  ) => Promise<T>;
}

function connectionFor(
  address: string | readonly string[],
  fileZones: readonly ZoneRule[],
  given: PlanOptions,
): Connection {
  const { seeds, options } = readAccess(address, given);
  const spelling = spellingFor(seeds, options, given);
  const zones = [...(options.zones ?? []), ...fileZones];
  const defaults = DEFAULT_MOVE_OPTIONS;
  const { engine = defaults.engine, parallel = defaults.parallel, batch = defaults.batch } = given;
  const { rate, allowUnreplicated, verify: verifying } = given;
  const moving = { engine, parallel, batch, rate, allowUnreplicated };
  return {
    seeds,
    spelling,
    withSession: (dialled, watch, gate, work) =>
      watched(watch, spelling, (emit, signal) => {
        const cluster = new Cluster(dialled, { ...options, zones });
        const session = { ...sessionOf(cluster, emit, signal), gate, moving, verifying };
        return work(session).finally(() => cluster.close());
      }),
  };
}

/** To call `run` is to say yes, which is not yet to accept a loss of data. */
function consentingGate({ acceptDataLoss, waitForLockMs }: RunOptions): Gate {
  return {
    mayOpen: true,
    waitForLockMs,
    pass(shown) {
      if (!acceptDataLoss) requireLossAccepted(shown, 'run it with acceptDataLoss');
      return Promise.resolve(true);
    },
  };
}

/** A file does not hold `concerns`, the nodes to wait for even if no step is left. */
function remainderOf(saved: SavedPlan, concerns: readonly string[]): Change {
  const change = applySaved(saved);
  return {
    ...change,
    async plan(topology, session) {
      const rest = await change.plan(topology, session);
      const present = concerns.filter((id) => topology.byId.has(id));
      return { ...rest, concerns: [...new Set([...rest.concerns, ...present])] };
    },
    resume: () => 'To go on from here, run the same plan again.',
  };
}

function adviseOnStalePlan(error: unknown): never {
  const isStale = error instanceof RctError && error.code === 'stale-plan';
  throw isStale ? amended(error, { remedy: 'Make a new plan.' }) : error;
}
