import { join } from 'node:path';
import { Cluster } from '../cluster/cluster.js';
import { connectionOptions, type ConnectionOptions } from '../connection/options.js';
import { isReport } from '../cluster/report.js';
import { readSandboxState, type SandboxNode } from '../formats/sandbox-state.js';
import { isRunning } from './process-identity.js';
import { formatAddress, type Address } from '../topology/address.js';

export interface SandboxNodeStatus {
  readonly address: string;
  readonly pid: number;
  /** `silent` runs but does not describe itself: it is frozen, or has been given a password. */
  readonly state: 'primary' | 'replica' | 'unjoined' | 'silent' | 'stopped';
  /** Started by `--spare`, whether or not it has joined since. */
  readonly spare: boolean;
  readonly dir: string;
}

export interface SandboxStatus {
  /** `degraded` has a stopped or silent node. `incomplete` is starting, or was killed meanwhile. */
  readonly status: 'up' | 'degraded' | 'incomplete' | 'down';
  readonly dir: string;
  readonly server?: string;
  /** For each shard, as it was asked for. */
  readonly replicas?: number;
  /** A member of the cluster, to give to other commands. Bare nodes have none. */
  readonly address?: string;
  readonly nodes: readonly SandboxNodeStatus[];
}

/** What is on record in the folder, and what each server says of itself now. */
export async function sandboxStatus(
  dir: string,
  onSilent?: ConnectionOptions['onSilent'],
): Promise<SandboxStatus> {
  const state = await readSandboxState(dir);
  if (!state) return { status: 'down', dir, nodes: [] };
  const cluster = new Cluster([], connectionOptions([], { onSilent }));
  const describe = async (node: SandboxNode, index: number): Promise<SandboxNodeStatus[]> => {
    if (!node.process) return [];
    const address = { host: node.host, port: node.process.port };
    return [
      {
        address: formatAddress(address),
        pid: node.process.pid,
        // The port of a stopped node may be someone else's by now.
        state: isRunning(node.process) ? await roleAt(cluster, address) : 'stopped',
        spare: index >= state.nodes.length - state.spare,
        dir: join(dir, node.name),
      },
    ];
  };
  const nodes = (
    await Promise.all(state.nodes.map(describe)).finally(() => cluster.close())
  ).flat();
  const isWell = nodes.every((node) => node.state !== 'silent' && node.state !== 'stopped');
  return {
    status: !state.ready ? 'incomplete' : isWell ? 'up' : 'degraded',
    dir,
    server: state.server,
    replicas: state.replicas,
    address: nodes.find((node) => node.state === 'primary' || node.state === 'replica')?.address,
    nodes,
  };
}

async function roleAt(cluster: Cluster, address: Address): Promise<SandboxNodeStatus['state']> {
  const reported = await cluster.probe(address);
  if (!isReport(reported)) return 'silent';
  const { myself, lines } = reported.view;
  return lines.length === 1 && myself.slots.isEmpty ? 'unjoined' : myself.role;
}
