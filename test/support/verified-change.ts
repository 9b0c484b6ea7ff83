import { DEFAULT_MOVE_OPTIONS, type MoveOptions } from '../../src/migration/options.js';
import { changeCluster, type Change } from '../../src/operations/change.js';
import { sessionOf } from '../../src/cluster/session.js';
import type { VerifyMode } from '../../src/verify/watch.js';
import type { TestCluster } from './cluster.js';
import type { TestNode } from './node.js';
import { startRelay } from './relay.js';

interface Options {
  mode?: VerifyMode;
  engine?: MoveOptions['engine'];
  relay?: Awaited<ReturnType<typeof startRelay>>;
}

/** Runs a change in this process under --verify, and gives what that found. */
export async function verifiedChange(cluster: TestCluster, change: Change, options: Options = {}) {
  const { mode = 'reads', engine = 'auto', relay } = options;
  const handle = cluster.open(relay && { map: [relay.rule] });
  const { verification } = await changeCluster(
    {
      ...sessionOf(handle),
      gate: { mayOpen: true, pass: async () => true },
      moving: { ...DEFAULT_MOVE_OPTIONS, engine },
      verifying: mode,
    },
    change,
  ).finally(() => handle.close());
  return verification!;
}

/** A relay that runs `action` once, just before the first request that matches reaches the node. */
export async function tamperBefore(
  node: TestNode,
  request: RegExp,
  action: () => Promise<unknown>,
) {
  const relay = await startRelay(node.server.address);
  let done: Promise<unknown> | undefined;
  relay.onRequest = async (chunk) => {
    if (request.test(chunk.toString('latin1'))) await (done ??= action());
  };
  return relay;
}

/** The request with which --verify looks for keys named `key:...` at their new owner. */
export const ROLL_CALL = /PTTL\r\n\$\d+\r\nkey:/;
