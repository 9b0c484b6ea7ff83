import { checkCluster } from '../cluster/check.js';
import type { Session } from '../cluster/session.js';
import { failure } from '../errors/rct-error.js';
import { run, SAME_CLUSTER } from '../errors/remedy.js';
import { readApplyInput } from '../formats/apply-input.js';
import { addNode } from '../operations/add-node.js';
import { changeOfInput } from '../operations/apply-input.js';
import type { Change, ChangeResult } from '../operations/change.js';
import { create } from '../operations/create.js';
import { delNode } from '../operations/del-node.js';
import { evacuate } from '../operations/evacuate.js';
import { failover } from '../operations/failover.js';
import { fix } from '../operations/fix.js';
import { rebalance } from '../operations/rebalance.js';
import { reshard } from '../operations/reshard.js';
import { spread } from '../operations/spread.js';
import { printable } from '../text/wording.js';
import { formatAddress, parseEndpoint, parseEndpoints } from '../topology/address.js';
import type { ZoneRule } from '../topology/assemble.js';
import { SlotSet } from '../topology/slots.js';
import type { ChangeRequest } from './requests.js';

export interface RequestedChange {
  readonly address: string | readonly string[];
  readonly change: Change;
  readonly zones?: readonly ZoneRule[];
  /** Throws where the command would exit 1 although every step has run. */
  readonly judge?: (result: ChangeResult, session: Session) => void | Promise<void>;
}

/** The same change that the command of this name makes. */
export async function changeOf(request: ChangeRequest): Promise<RequestedChange> {
  if (request.operation === 'apply') {
    const { seeds, ...rest } = changeOfInput(await readApplyInput(request.file));
    return { address: seeds.map(formatAddress), ...rest };
  }
  if (request.operation === 'create') {
    const { nodes, replicas = 0 } = request;
    return {
      address: nodes,
      change: create({ addresses: nodes.flatMap(parseEndpoints), replicas }),
    };
  }
  const { address } = request;
  switch (request.operation) {
    case 'reshard': {
      if (!('ranges' in request)) return { address, change: reshard(request) };
      const range = SlotSet.fromRanges(request.ranges);
      return { address, change: reshard({ to: request.to, range }) };
    }
    case 'rebalance': {
      const weights = Object.entries(request.weights ?? {}).map(([node, weight]) => ({
        node,
        weight,
      }));
      return { address, change: rebalance({ ...request, weights }) };
    }
    case 'add-node': {
      const arrival =
        request.as === 'replica'
          ? { as: request.as, primary: request.primary }
          : ({ as: request.rebalance ? 'rebalance' : 'primary' } as const);
      return { address, change: addNode({ address: parseEndpoint(request.node), ...arrival }) };
    }
    case 'del-node':
      return { address, change: delNode(request) };
    case 'failover':
      return { address, change: failover({ ...request, mode: request.mode ?? 'coordinated' }) };
    case 'fix': {
      const change = fix({ callOff: request.callOff, acceptDataLoss: request.includeDataLoss });
      return { address, change, judge: (_, session) => requireMended(session) };
    }
    case 'evacuate':
      return { address, ...evacuation(request.hostOrZone) };
    case 'spread':
      return { address, change: spread() };
  }
}

async function requireMended(session: Session): Promise<void> {
  const { ok, findings } = await checkCluster(session);
  if (ok) return;
  const errors = findings.filter(({ severity }) => severity === 'error');
  throw failure(
    'errors-remain',
    `The cluster still has errors. ${errors.map(({ message }) => message).join(' ')}`,
    run('See what each of them needs', 'check', SAME_CLUSTER),
  );
}

function evacuation(place: string): Omit<RequestedChange, 'address'> {
  const change = evacuate(place);
  return {
    change,
    judge(result) {
      const { safe, reasons } = change.verdict(result);
      if (safe) return;
      throw failure(
        'not-safe',
        `It is not safe to switch off ${printable(place)}. ${reasons.join(' ')}`,
        run('See what the cluster needs', 'check', SAME_CLUSTER),
      );
    },
  };
}
