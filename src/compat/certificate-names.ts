import { print } from '../cli/output.js';
import type { TlsOptions } from '../connection/options.js';

/** What the nodes' certificates are for. rct's own commands insist on a name, as redis-cli does not. */
export class CertificateNames {
  /** Some certificate is for another name than the one at which its node was reached. */
  differ = false;
  /** The DNS names that every certificate so far has. */
  shared?: string[];

  async remarkOnOthers(): Promise<TlsOptions['checkServerIdentity']> {
    const { checkServerIdentity } = await import('node:tls');
    return (expected, certificate) => {
      const names = (certificate.subjectaltname ?? '')
        .split(', ')
        .flatMap(
          (entry) => /^DNS:((?:\*\.)?[\w.-]+)$/.exec(entry)?.[1]?.replace('*', 'node') ?? [],
        );
      this.shared = (this.shared ?? names).filter((name) => names.includes(name));
      if (this.differ || !checkServerIdentity(expected, certificate)) return undefined;
      this.differ = true;
      print(
        `*** The certificate of ${expected} is from your authority, but for another name. rct accepts it. To require a certain name, add --sni NAME.`,
      );
      return undefined;
    };
  }
}
