import { Cluster } from '../connection/cluster.js';
import type { ConnectionOptions } from '../connection/options.js';
import { sessionOf, type Session } from '../operations/session.js';
import type { Endpoint } from '../topology/address.js';
import type { ConnectionFlags } from './connection-flags.js';
import { readConnectionOptions, seedsOf } from './read-access.js';
import { chooseReporter, reporting, type Reporter } from './reporter.js';
import { stopSignal } from './signals.js';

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
  return runSession(seeds, options, await chooseReporter(flags.verbose), work);
}

export function runSession<T>(
  seeds: readonly Endpoint[],
  options: ConnectionOptions,
  reporter: Reporter,
  work: Work<T>,
): Promise<T> {
  const cluster = new Cluster(seeds, options);
  const session = sessionOf(cluster, reporter.emit, stopSignal());
  return reporting(reporter, () => work(session, reporter).finally(() => cluster.close()));
}
