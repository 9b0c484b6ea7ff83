import { sharedWithRedisCli, spellingFor, withWhatUrlsCarry } from '../cli/caller.js';
import type { ConnectionFlags } from '../cli/connection-flags.js';
import type { Term } from '../errors/remedy.js';
import { flagWords, type Spelling } from '../errors/spelling.js';
import type { Endpoint } from '../topology/address.js';
import { isNodeId } from '../topology/cluster-nodes.js';
import type { CertificateNames } from './certificate-names.js';
import type { CommandLine } from './command-line.js';

const TERMS: Partial<Record<Term, string>> = {
  password: '-a',
  'ways-to-give-password': '-a, REDISCLI_AUTH or --askpass',
  'password-variables': 'REDISCLI_AUTH',
  timeouts: '-t',
  'ways-to-settle-conflicts': '--cluster-replace',
};

const SOURCE_TERMS: Partial<Record<Term, string>> = {
  user: '--cluster-from-user',
  'ways-to-give-password': '--cluster-from-pass or --cluster-from-askpass',
  timeouts: '-t',
};

/** Options that have no counterpart among rct's own flags. */
const REPEATED = ['--cacertdir', '--tls-ciphers', '--tls-ciphersuites', '-t'];

/**
 * Writes a command as redis-cli has it, or else as rct's own. `seeds` ends with the node's address.
 */
export function compatibleSpelling(
  line: CommandLine,
  seeds: readonly Endpoint[],
  given: ConnectionFlags,
  names: CertificateNames,
): Spelling {
  const flags = withWhatUrlsCarry(seeds, given);
  const own = spellingFor(seeds.slice(-1), flags);
  const asks = line.switches.has('--askpass');
  const options = [
    ...flagWords({ ...sharedWithRedisCli(flags), askpass: asks, map: line.maps }),
    ...[...line.values].filter(([name]) => REPEATED.includes(name)).flat(),
    ...(['-4', '-6'] as const).filter((name) => line.switches.has(name)),
  ];
  const passwordIn = flags.password !== undefined && !asks ? 'REDISCLI_AUTH' : undefined;
  return {
    ...own,
    term: (term, atSource) => (atSource ? SOURCE_TERMS : TERMS)[term] ?? own.term(term, false),
    commandLine(command, args) {
      const old = oldForm(command, args);
      if (old) return { words: ['rct', ...options, '--cluster', command, ...old], passwordIn };
      const sni = names.differ ? names.shared?.[0] : flags.sni;
      const lacks = [
        line.values.has('--cacertdir') && !flags.cacert && '--cacert FILE',
        names.differ && !sni && '--insecure, as the certificates share no name',
      ]
        .filter(Boolean)
        .join(' and ');
      return {
        ...spellingFor(seeds.slice(-1), { ...flags, sni }).commandLine(command, args),
        lacks,
      };
    },
  };
}

/** The words after the subcommand, if redis-cli has one of this name that does the same. */
function oldForm(command: string, args: readonly string[]): readonly string[] | undefined {
  const [address = '', first, ...rest] = args;
  switch (command) {
    case 'check':
    case 'info':
      return first === undefined ? args : undefined;
    case 'fix':
      if (first === undefined) return args;
      return first === '--accept-data-loss' && rest.length === 0
        ? [address, '--cluster-fix-with-unreachable-masters']
        : undefined;
    case 'rebalance':
      return first === undefined ? [address, '--cluster-use-empty-masters'] : undefined;
    case 'del-node':
      return isNodeId(first ?? '') && rest.length === 0 ? args : undefined;
    case 'set-timeout':
      return /^\d+$/.test(first ?? '') ? args : undefined;
    case 'call':
      return first === '--' && !rest.some((word) => word.startsWith('-'))
        ? [address, ...rest]
        : undefined;
    default:
      return undefined;
  }
}
