import { print } from '../../cli/output.js';
import { renderBackup } from '../../cli/render/backup.js';
import { renderTransfer, renderTransferPlan } from '../../cli/render/transfer.js';
import { connectionOptions, type ConnectionOptions } from '../../connection/options.js';
import { backup as takeBackup } from '../../transfer/backup.js';
import { importFrom } from '../../transfer/import.js';
import { transfer } from '../../transfer/transfer.js';
import { formatAddress, type Endpoint } from '../../topology/address.js';
import { misuse } from '../command-line.js';
import { addressOf, connected, exactWords, locked, type Invocation } from '../invocation.js';
import { printCheck, requireSoundCluster } from '../report.js';
import { Roster } from '../roster.js';

/** Unlike `rct import`, it deletes from the source unless `--cluster-copy` is given. */
export function importKeys(invocation: Invocation): Promise<boolean> {
  const { switches, values } = invocation;
  const address = addressOf(exactWords(invocation, 1)[0]);
  const source = addressOf(values.get('--cluster-from') ?? misuse('import needs --cluster-from.'));
  const mayOpen = !switches.has('--cluster-simulate');
  print(`>>> Importing data from ${formatAddress(source)} to cluster ${formatAddress(address)}`);
  return locked(invocation, address, async (session) => {
    await requireSoundCluster(session, 'importing');
    const job = importFrom({
      from: [source],
      access: await sourceAccess(invocation, source, session.cluster.options),
      move: !switches.has('--cluster-copy'),
      onConflict: switches.has('--cluster-replace') ? 'replace' : 'fail',
    });
    const result = await transfer(session, job, {
      mayOpen,
      pass: (plan) => {
        print(renderTransferPlan(plan));
        return Promise.resolve(mayOpen);
      },
    });
    print(renderTransfer(result));
    return result.status !== 'incomplete';
  });
}

/** redis-cli reads the source in plain text even under `--tls`. A rediss:// source asks for TLS. */
async function sourceAccess(
  { switches, values, answers }: Invocation,
  source: Endpoint,
  { tls, timeoutMs, connectTimeoutMs }: ConnectionOptions,
): Promise<ConnectionOptions> {
  const password = switches.has('--cluster-from-askpass')
    ? await answers.secret('Please input import source node password', '--cluster-from-pass')
    : values.get('--cluster-from-pass');
  return connectionOptions([source], {
    ...(password && { user: values.get('--cluster-from-user'), password }),
    tls: source.tls ? tls : undefined,
    timeoutMs,
    connectTimeoutMs,
  });
}

export function backup(invocation: Invocation): Promise<boolean> {
  const [address, folder = ''] = exactWords(invocation, 2);
  return connected(invocation, addressOf(address), async (session) => {
    printCheck(new Roster(await session.cluster.observe()));
    print(renderBackup(await takeBackup(session, { folder })));
    print(`[OK] Backup created into: ${folder}`);
    return true;
  });
}
