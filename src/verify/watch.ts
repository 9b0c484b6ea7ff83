import { PROBES, requirePermissions } from '../cluster/permissions.js';
import type { Command } from '../connection/replies.js';
import { within } from '../connection/wait.js';
import { required } from '../errors/rct-error.js';
import { count } from '../text/wording.js';
import { movesOf, type Plan } from '../planning/plan.js';
import { ClusterClient } from '../routing/cluster-client.js';
import { SlotSet, slotsOf } from '../topology/slots.js';
import { reachableNodes, type Topology } from '../topology/topology.js';
import type { Session } from '../cluster/session.js';
import { Canaries } from './canaries.js';
import { Ledger, type KeyAccount } from '../migration/ledger/ledger.js';
import { Probe, type ProbeReport } from './probe.js';
import type { Problem } from './problem.js';
import { probeKey } from './serving.js';

const MOST_NAMES = 100_000;

/** `reads` writes nothing, and `canary` also writes keys of its own. */
export type VerifyMode = 'reads' | 'canary';

export interface Verification {
  readonly ok: boolean;
  readonly mode: VerifyMode;
  readonly probes: ProbeReport;
  /** Only where slots moved. */
  readonly keys?: KeyAccount;
  readonly problems: readonly Problem[];
}

/** Verifies one operation while it runs. */
export class Watch {
  /** For the mover to tell of each window of slots. */
  readonly ledger?: Ledger;
  private readonly moving: SlotSet;
  private finished = false;
  private started?: { client: ClusterClient; probe: Probe; canaries?: Canaries };

  constructor(
    private readonly session: Session,
    private readonly mode: VerifyMode,
    plan: Plan,
  ) {
    this.moving = slotsOf(movesOf(plan));
    if (!this.moving.isEmpty) this.ledger = new Ledger(session.cluster, { mostNames: MOST_NAMES });
  }

  /** Refuses if the user may not do what verifying takes. It writes nothing. */
  async preflight(topology: Topology): Promise<void> {
    const [key, canary] = [probeKey(0), 'rct:canary:'];
    const probes: Command[] = [
      ['COMMAND', 'INFO', 'ping'],
      ['EXISTS', key],
    ];
    if (this.ledger) probes.push(['PTTL', key], PROBES.getKeys, ['ASKING']);
    if (this.mode === 'canary') probes.push(['GET', canary], ['SET', canary, '', 'PX', 0]);
    await Promise.all(
      reachableNodes(topology).map(async ({ id }) => {
        const connection = this.session.cluster.connect(id);
        await requirePermissions(connection, probes).finally(() => connection.close());
      }),
    );
  }

  async start(topology: Topology): Promise<void> {
    const seeds = reachableNodes(topology).map(({ report }) => report.reachedAt);
    const { cluster } = this.session;
    // Thousands of probes would bury the operation's own commands in --verbose.
    const options = { ...cluster.options, log: undefined };
    const client = await ClusterClient.connect([...cluster.seeds, ...seeds], options);
    const canaries = this.mode === 'canary' ? new Canaries(client) : undefined;
    const probe = new Probe(client, canaries, topology, this.moving);
    this.started = { client, canaries, probe };
    await probe.start();
    await this.ledger?.open(topology.nodes);
  }

  async finish(topology: Topology): Promise<Verification> {
    const { probe, canaries } = required(this.started, 'a started probe');
    this.session.emit({ type: 'task', title: 'Verify' });
    await this.ledger?.close(topology);
    const probed = await probe.finish(topology);
    const problems = [
      ...(this.ledger?.verdicts.shortfalls ?? []),
      ...(canaries?.problems() ?? []),
      ...probed.problems,
    ];
    const { mode, ledger } = this;
    this.finished = true;
    return {
      ok: problems.length === 0,
      mode,
      probes: probed.report,
      keys: ledger?.account,
      problems,
    };
  }

  /** Comes however the operation ended, so it has a short deadline of its own. */
  async close(): Promise<void> {
    if (!this.started) return;
    const { client, probe, canaries } = this.started;
    this.started = undefined;
    // An operation that fails has no verdict, but a loss that is already proven must be told.
    const losses = [...(this.ledger?.verdicts.shortfalls ?? []), ...(canaries?.problems() ?? [])];
    for (const { message } of this.finished ? [] : losses)
      this.session.emit({ type: 'warning', message });
    const stopping = probe.stop();
    if (canaries) await within(this.session.cluster.options.connectTimeoutMs, stopping);
    client.close();
    await stopping;
    if (!canaries || canaries.size === 0) return;
    const message = `Could not remove ${count(canaries.size, 'canary key')} (rct:canary:*). They expire within 10 minutes.`;
    this.session.emit({ type: 'warning', message });
  }
}
