import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import type { Address } from '../../src/topology/address.js';
import { tempDir } from './cleanup.js';

const LOOPBACK_NAMES = 'DNS:localhost,IP:127.0.0.1,IP:127.0.0.2,IP:127.0.0.3';

/** A self-signed certificate that servers and clients share, and the settings that use it. */
export async function makeTls({ names = LOOPBACK_NAMES, mutual = true } = {}) {
  const dir = tempDir();
  const [cert, key] = [join(dir, 'cert.pem'), join(dir, 'key.pem')];
  await execa('openssl', [
    ...'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2'.split(' '),
    ...['-subj', '/CN=rct test', '-addext', `subjectAltName=${names}`],
    ...['-keyout', key, '-out', cert],
  ]);
  const pem = { cert: readFileSync(cert, 'utf8'), key: readFileSync(key, 'utf8') };
  return {
    cert,
    key,
    /** For rct's command line. */
    flags: ['--cacert', cert, ...(mutual ? ['--cert', cert, '--key', key] : [])],
    /** For `startCluster` and `startNode`. */
    access: { tls: { ...pem, insecure: true } },
    config: ({ port }: Address) => ({
      port: 0,
      'tls-port': port,
      'tls-cert-file': cert,
      'tls-key-file': key,
      'tls-ca-cert-file': cert,
      'tls-cluster': 'yes',
      'tls-replication': 'yes',
      'tls-auth-clients': mutual ? 'yes' : 'no',
    }),
  };
}
