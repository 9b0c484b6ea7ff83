import { createPrivateKey, X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import * as Flags from '@oclif/core/flags';
import { messageOf, usageError } from '../errors/rct-error.js';
import type { ListenTls } from '../proxy/serve/settings.js';
import { canonicalHost, isHost, type Address } from '../topology/address.js';
import { textFlagIn, valueFlag, type FlagValues } from './flags.js';
import { readPem } from './tls-files.js';
import { textSchema } from './values.js';

export const DEFAULT_LISTEN: Address = { host: '127.0.0.1', port: 6379 };

/** A port alone is on loopback. Elsewhere `:6379` means every address, so here it means nothing. */
export const listenAddress = textSchema((text): Address | undefined => {
  const match = /^(?:\[([^\]]+)\]:|([^:]+):)?(\d{1,5})$/.exec(text);
  const [host, port] = [match?.[1] ?? match?.[2] ?? DEFAULT_LISTEN.host, Number(match?.[3])];
  return isHost(host) && port <= 65535 ? { host: canonicalHost(host), port } : undefined;
}, 'Write HOST:PORT, such as 127.0.0.1:6379, [::1]:6379, or 0.0.0.0:6379 for every address. Port 0 picks a free one.');

const helpGroup = 'LISTENING';
const text = textFlagIn(helpGroup);

/** How clients reach the proxy. */
export const listenFlags = {
  listen: valueFlag(listenAddress, {
    helpGroup,
    helpValue: 'HOST:PORT',
    summary: 'Where clients connect (default: 127.0.0.1:6379)',
  }),
  'listen-cert': text('FILE', 'Serve clients over TLS, with this certificate'),
  'listen-key': text('FILE', 'Private key of that certificate'),
  'listen-cacert': text('FILE', 'Admit only client certificates from this authority'),
  'allow-anonymous': Flags.boolean({
    helpGroup,
    summary: 'Let other machines in with no password or certificate',
  }),
};

export async function readListenTls(
  flags: Partial<FlagValues<typeof listenFlags>>,
): Promise<ListenTls | undefined> {
  const { 'listen-cert': certPath, 'listen-key': keyPath, 'listen-cacert': caPath } = flags;
  if ((certPath ?? keyPath ?? caPath) === undefined) return undefined;
  const cert = await readPem(certPath, "the proxy's certificate", 'CERTIFICATE');
  const key = await readPem(keyPath, "the proxy's private key", 'PRIVATE KEY');
  const ca = await readPem(caPath, "the clients' certificate authority", 'CERTIFICATE');
  if (cert === undefined || key === undefined) {
    throw usageError(
      'bad-usage',
      'TLS toward clients needs a certificate and its key.',
      'Give --listen-cert and --listen-key.',
    );
  }
  const certificate = using(certPath, () => new X509Certificate(cert));
  const privateKey = using(keyPath, () => createPrivateKey({ key, passphrase: '' }));
  // Node passes over an authority that it cannot read, and would then admit nobody.
  if (ca !== undefined) using(caPath, () => new X509Certificate(ca));
  if (!certificate.checkPrivateKey(privateKey)) {
    throw usageError(
      'bad-file',
      `The key ${keyPath ?? ''} does not belong to the certificate ${certPath ?? ''}.`,
      "Give the key that was made with it. In a chain, the proxy's own certificate comes first.",
    );
  }
  using(certPath, () => createSecureContext({ cert, key, ca }));
  return { cert, key, ca };
}

function using<T>(path: string | undefined, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    throw usageError(
      'bad-file',
      `Cannot use ${path ?? ''}: ${messageOf(error)}.`,
      'Give a whole PEM file. A key may not have a passphrase.',
    );
  }
}
