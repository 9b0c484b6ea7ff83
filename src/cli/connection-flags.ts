import * as Flags from '@oclif/core/flags';
import { repeatedFlag, textFlagIn, valueFlag, type FlagValues } from './flags.js';
import { addressRule, duration, zoneRule } from './values.js';

const helpGroup = 'CONNECTION';
const text = textFlagIn(helpGroup);

/** The flags of every command that talks to a cluster. */
export const connectionFlags = {
  user: text('NAME', 'ACL user (default: $RCT_USER)'),
  password: text('SECRET', 'Password (default: $RCT_PASSWORD or $REDISCLI_AUTH)'),
  'password-file': text('FILE', 'Read the password from a file'),
  askpass: Flags.boolean({ helpGroup, summary: 'Ask for the password' }),
  tls: Flags.boolean({ helpGroup, summary: 'Use TLS' }),
  cacert: text('FILE', 'Certificate authority to trust'),
  cert: text('FILE', 'Client certificate, for mutual TLS'),
  key: text('FILE', 'Private key of the client certificate'),
  sni: text('NAME', 'Verify every certificate against this name'),
  insecure: Flags.boolean({ helpGroup, summary: 'Use TLS, but accept any certificate' }),
  map: repeatedFlag(addressRule, {
    helpGroup,
    helpValue: 'ANNOUNCED=REACHABLE',
    summary: 'Connect to a node at another address than it announces',
  }),
  zone: repeatedFlag(zoneRule, {
    helpGroup,
    helpValue: 'HOST[:PORT]=NAME',
    summary: 'Put a host or a node in a zone',
  }),
  timeout: valueFlag(duration, {
    helpGroup,
    helpValue: 'DURATION',
    summary: 'Longest wait without progress (default: 60s)',
  }),
  'connect-timeout': valueFlag(duration, {
    helpGroup,
    helpValue: 'DURATION',
    summary: "Longest wait for a node's first answer (default: 5s)",
  }),
  verbose: Flags.boolean({ helpGroup, summary: 'Log each command that is sent' }),
};

export type ConnectionFlags = Partial<FlagValues<typeof connectionFlags>>;
