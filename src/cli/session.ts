import { Cluster } from '../cluster/cluster.js';
import type { ConnectionOptions } from '../connection/options.js';
import { sessionOf, type Session } from '../cluster/session.js';
import type { Endpoint } from '../topology/address.js';
import { spellingFor } from './caller.js';
import type { ConnectionFlags } from './connection-flags.js';
import { readConnectionOptions, seedsOf } from './read-access.js';
import { chooseReporter } from './choose-reporter.js';
import { reporting, type Reporter } from './reporter.js';
import { stopSignal } from './signals.js';
import { silenceWatch } from './silence.js';
import { spellAs } from './spelling.js';

/** ADDRESS as it was typed, nothing for RCT_CLUSTER, or addresses that are already parsed. */
export type Seeds = string | undefined | readonly Endpoint[];

/** Call `reporter.finish` before printing or asking in the middle of the work. */
export type Work<T> = (session: Session, reporter: Reporter) => Promise<T>;

/** Connects as the flags say, runs the work with progress on stderr, and closes everything. */
export async function withSession<T>(
  address: Seeds,
  flags: ConnectionFlags,
  work: Work<T>,
): Promise<T> {
  const seeds = typeof address === 'object' ? address : seedsOf(address);
  const options = await readConnectionOptions(seeds, flags);
  spellAs(spellingFor(seeds, flags));
  return runSession(seeds, options, await chooseReporter(flags.verbose), work);
}

export function runSession<T>(
  seeds: readonly Endpoint[],
  options: ConnectionOptions,
  reporter: Reporter,
  work: Work<T>,
): Promise<T> {
  const cluster = new Cluster(seeds, { ...options, onSilent: silenceWatch(reporter.emit) });
  const session = sessionOf(cluster, reporter.emit, stopSignal());
  return reporting(reporter, () => work(session, reporter).finally(() => cluster.close()));
}
