import type { TlsOptions } from '../connection/options.js';
import { messageOf, usageError } from '../errors/rct-error.js';
import { advice } from '../errors/remedy.js';
import { readTextFile } from '../files/text-file.js';

export interface TlsFlags {
  readonly tls?: boolean;
  readonly cacert?: string;
  readonly cert?: string;
  readonly key?: string;
  readonly sni?: string;
  readonly insecure?: boolean;
}

/** Any TLS flag turns TLS on: a password must never go out in the clear for want of `--tls`. */
export async function readTlsOptions(flags: TlsFlags): Promise<TlsOptions | undefined> {
  const { tls, cacert, cert, key, sni, insecure } = flags;
  if (![tls, cacert, cert, key, sni, insecure].some(Boolean)) return undefined;
  if ((cert === undefined) !== (key === undefined)) {
    throw usageError(
      'bad-usage',
      'A client certificate needs its key.',
      advice`Give ${'cert'} and ${'key'}.`,
    );
  }
  const pem = {
    ca: await readPem(cacert, 'the certificate authority', 'CERTIFICATE'),
    cert: await readPem(cert, 'the client certificate', 'CERTIFICATE'),
    key: await readPem(key, 'the private key', 'PRIVATE KEY'),
  };
  try {
    (await import('node:tls')).createSecureContext(pem);
  } catch (error) {
    throw usageError(
      'bad-file',
      `The TLS files cannot be used: ${messageOf(error)}.`,
      'Check that the key belongs to the certificate and has no passphrase.',
    );
  }
  return { ...pem, servername: sni, insecure };
}

export async function readPem(
  path: string | undefined,
  what: string,
  label: string,
): Promise<string | undefined> {
  if (path === undefined) return undefined;
  const text = await readTextFile(path, what);
  if (text.includes(`${label}-----`)) return text.replace(/^[ \t]+|[ \t]+$/gm, '');
  throw usageError(
    'bad-file',
    `Cannot read ${what} ${path}: it holds no ${label.toLowerCase()} in PEM form.`,
    'Give a PEM file. openssl converts other forms.',
  );
}
