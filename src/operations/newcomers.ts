import type { Cluster } from '../connection/cluster.js';
import { isReport, type Sighting } from '../connection/report.js';
import { lookUntil } from '../connection/wait.js';
import type { Address } from '../topology/address.js';
import { reachableNodes, type Topology } from '../topology/topology.js';
import type { Session } from './session.js';

// A primary that has just found its peers can hold back for up to five seconds.
const SETTLING_MS = 6000;

/** Makes the server at an address part of every later snapshot, if it answers and is wanted. */
export async function includeIf(
  cluster: Cluster,
  address: Address,
  isWanted: (id: string) => boolean = () => true,
): Promise<Sighting> {
  const sighting = await cluster.probe(address);
  return isReport(sighting) && isWanted(sighting.view.myself.id)
    ? cluster.include(address)
    : sighting;
}

/** A run that was cut short after a join leaves primaries that do not serve yet, but soon will. */
export async function letNewcomersSettle({ cluster, signal, timeoutMs }: Session): Promise<void> {
  await lookUntil(() => cluster.observe(), haveSettled, Math.min(SETTLING_MS, timeoutMs), signal);
}

function haveSettled(topology: Topology): boolean {
  const nodes = reachableNodes(topology);
  const isServing = nodes.some(({ report }) => report.clusterOk);
  const isSettling = nodes.some(
    ({ slots, report }) => slots.isEmpty && !report.clusterOk && report.view.lines.length > 1,
  );
  return !isServing || !isSettling;
}
