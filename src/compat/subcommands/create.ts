import { print } from '../../cli/output.js';
import { refusal, type RctError } from '../../errors/rct-error.js';
import { count } from '../../text/wording.js';
import { create as createCluster } from '../../operations/create.js';
import { shardsFor } from '../../planning/create.js';
import { formatAddress, type Address } from '../../topology/address.js';
import { runChange } from '../change.js';
import { chooseLayout } from '../choices.js';
import { wholeOption } from '../command-line.js';
import { addressOf, agreed, connected, wrongWords, type Invocation } from '../invocation.js';
import { printCheck } from '../report.js';
import { Roster } from '../roster.js';

const LEAST_PRIMARIES = 3;

export function create(invocation: Invocation): Promise<boolean> {
  const addresses = invocation.words.map((word) => addressOf(word));
  const [first = wrongWords(invocation)] = addresses;
  const replicas = wholeOption(invocation, '--cluster-replicas') ?? 0;
  const shards = shardsFor(addresses.length, replicas);
  const change = createCluster({ addresses, replicas, layout: chooseLayout(addresses, replicas) });

  return connected(invocation, first, async (session) => {
    if (shards < LEAST_PRIMARIES) {
      const question = `With only ${count(shards, 'primary')} there is no automatic failover. Are you sure? (type 'yes' to accept): `;
      const { isValkey } = new Roster(await session.cluster.observe());
      if (!isValkey || !(await agreed(invocation, question))) throw tooFewPrimaries(shards);
    }
    print(`>>> Performing hash slots allocation on ${addresses.length} nodes...`);
    const { status } = await runChange(invocation, session, change, () =>
      agreed(invocation, "Can I set the above configuration? (type 'yes' to accept): "),
    );
    if (status === 'unchanged') throw notEmpty(first);
    if (status === 'done') printCheck(new Roster(await session.cluster.observe()));
    // redis-cli exits 0 after a no.
    return true;
  });
}

/** rct's own commands succeed when there is nothing to do, but scripts rely on this failure. */
export function notEmpty(address: Address): RctError {
  return refusal(
    'node-not-empty',
    `Node ${formatAddress(address)} is not empty. It is in the cluster already.`,
    'Nothing was changed.',
  );
}

function tooFewPrimaries(shards: number): RctError {
  return refusal(
    'bad-node-count',
    `Redis Cluster requires at least ${LEAST_PRIMARIES} master nodes, and these nodes make ${shards}.`,
    'Name more nodes, or lower --cluster-replicas. rct create allows fewer primaries.',
  );
}
