import { SUBCOMMANDS, type Subcommand } from './command-line.js';

const MOVING = ['timeout MS', 'pipeline KEYS', 'replace', 'use-atomic-slot-migration'];

const OPTIONS: Partial<Record<Subcommand, readonly string[]>> = {
  create: ['replicas N', 'yes'],
  check: ['search-multiple-owners'],
  fix: ['search-multiple-owners', 'fix-with-unreachable-masters'],
  reshard: ['from ID,...|all', 'to ID', 'slots N', 'yes', ...MOVING],
  rebalance: [
    'weight ID=WEIGHT...',
    'use-empty-masters',
    'threshold PERCENT',
    'simulate',
    ...MOVING,
  ],
  'add-node': ['slave', 'master-id ID'],
  call: ['only-masters', 'only-replicas'],
  import: [
    'from HOST:PORT',
    'from-user NAME',
    'from-pass SECRET',
    'from-askpass',
    'copy',
    'replace',
  ],
};

export function helpText(): string {
  const subcommands = Object.entries(SUBCOMMANDS).flatMap(([name, words]) => [
    `  ${name.padEnd(13)}${words}`.trimEnd(),
    ...(OPTIONS[name as Subcommand] ?? []).map((option) => `${' '.repeat(17)}--cluster-${option}`),
  ]);
  return [
    'Usage: rct [OPTIONS] --cluster SUBCOMMAND [ARGUMENTS] [OPTIONS]',
    '',
    "Runs a redis-cli or valkey-cli command line, with rct's safety checks.",
    '',
    'Cluster Manager Commands:',
    ...subcommands,
    '',
    'Logging in:    -a SECRET, --user NAME, --askpass, -u URL, REDISCLI_AUTH',
    'TLS:           --tls, --cacert FILE, --cacertdir FOLDER, --cert FILE,',
    '               --key FILE, --sni NAME, --insecure, --tls-ciphers LIST,',
    '               --tls-ciphersuites LIST',
    'Network:       -t SECONDS, -4, -6, --map ANNOUNCED=REACHABLE',
    'Taking turns:  --wait-for-lock DURATION (default: 10m)',
    '',
    'Examples:',
    '  rct --cluster check 127.0.0.1:7000',
    '  rct -a "$PASSWORD" --cluster rebalance 127.0.0.1:7000 --cluster-simulate',
    '',
    "Valkey's spellings, such as --cluster-replica and --cluster-primary-id, work.",
    "For rct's own commands: rct --help",
  ].join('\n');
}
