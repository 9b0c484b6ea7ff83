import * as Flags from '@oclif/core/flags';
import { spellingFor } from '../src/cli/caller.js';
import { connectionFlags } from '../src/cli/connection-flags.js';
import { addressArg, valueFlag } from '../src/cli/flags.js';
import {
  DEFAULT_LISTEN,
  listenAddress,
  listenFlags,
  readListenTls,
} from '../src/cli/listen-flags.js';
import { policyOf } from '../src/cli/policy-flag.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { readConnectionOptions, seedsOf } from '../src/cli/read-access.js';
import { describeListening, proxyLog, renderListening } from '../src/cli/render/proxy.js';
import { interruptedExitCode, stopSignal } from '../src/cli/signals.js';
import { spellAs } from '../src/cli/spelling.js';
import { durationOrZero, wholeNumber } from '../src/cli/values.js';
import { DEFAULT_HOLD_MS } from '../src/proxy/limits.js';
import { serve, type ServeRequest } from '../src/proxy/serve/serve.js';
import { isWorker, runWorker } from '../src/proxy/serve/worker-main.js';

const DEFAULT_DRAIN_MS = 10_000;

export default class Proxy extends RctCommand {
  static override summary = 'Serve a cluster at one address, as if it were a single server';
  static override description =
    'Clients need no cluster mode, and see no redirect during a reshard or a failover. Each logs in with its own credentials; those given here only read the topology. It runs until SIGINT or SIGTERM, and then answers the requests under way.';
  static override examples = [
    'rct proxy 127.0.0.1:7000',
    'rct proxy 127.0.0.1:7000 --listen 127.0.0.1:0 --json',
    'rct proxy 127.0.0.1:7000 --policy policy.txt',
    'rct proxy 10.0.0.1:7000 --askpass --listen 0.0.0.0:6379 --workers 4',
  ];
  static override args = addressArg;
  static override flags = {
    policy: Flags.string({
      helpValue: 'FILE',
      summary: 'A hashing policy, which says what keys share a slot',
    }),
    hold: valueFlag(durationOrZero, {
      helpValue: 'DURATION',
      summary: 'How long a request may wait for a failover (default: 30s)',
    }),
    'from-replicas': Flags.boolean({ summary: 'Read keys from replicas, which may be behind' }),
    workers: valueFlag(wholeNumber(1, 64), {
      helpValue: 'N',
      summary: 'Processes that serve clients (default: 1)',
    }),
    metrics: valueFlag(listenAddress, {
      helpValue: 'HOST:PORT',
      summary: 'Serve /metrics and /ready over HTTP',
    }),
    'drain-timeout': valueFlag(durationOrZero, {
      helpValue: 'DURATION',
      summary: 'How long requests may finish after a signal (default: 10s)',
    }),
    ...listenFlags,
    ...connectionFlags,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Proxy);
    if (isWorker()) {
      runWorker(proxyLog, stopSignal());
      return;
    }
    const listenTls = await readListenTls(flags);
    const policy = await policyOf(flags.policy);
    const seeds = seedsOf(args.address);
    const request: ServeRequest = {
      seeds,
      connection: await readConnectionOptions(seeds, flags),
      listen: flags.listen ?? DEFAULT_LISTEN,
      listenTls,
      policy,
      metrics: flags.metrics,
      workers: flags.workers ?? 1,
      holdMs: flags.hold ?? DEFAULT_HOLD_MS,
      drainMs: flags['drain-timeout'] ?? DEFAULT_DRAIN_MS,
      fromReplicas: flags['from-replicas'],
      allowAnonymous: flags['allow-anonymous'],
      verbose: flags.verbose,
    };
    spellAs(spellingFor(seeds, flags));
    await serve(request, proxyLog, stopSignal(), (listening) => {
      // The document comes now and not at the end, since a script waits for the address in it.
      const document = describeListening(listening, request);
      if (this.jsonEnabled()) this.logJson(document);
      this.print(renderListening(document));
    });
    this.exitWith(interruptedExitCode());
  }
}
