import { ClusterClient, type RoutingOptions } from '../routing/cluster-client.js';
import { readAccess, wholeOption, type AccessOptions } from './access.js';
import { rewordFor, spellingFor } from './spelling.js';

export interface ClientOptions extends AccessOptions, RoutingOptions {}

/** A cluster as if it were one server. */
export type Client = Pick<
  ClusterClient,
  'call' | 'send' | 'pipeline' | 'transaction' | 'refresh' | 'ownerOf' | 'stats' | 'close'
>;

/** Connects to the cluster of any of these nodes. Close the client when you are done. */
export async function connect(
  address: string | readonly string[],
  given: ClientOptions = {},
): Promise<Client> {
  const { seeds, options } = readAccess(address, given);
  for (const name of ['database', 'retryMs', 'refreshMs'] as const) wholeOption(name, given[name]);
  const reword = rewordFor(spellingFor(seeds, options, given));
  return ClusterClient.connect(seeds, options, given).catch(reword);
}
