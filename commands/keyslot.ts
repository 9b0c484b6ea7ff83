import * as Flags from '@oclif/core/flags';
import { argumentsOf, bytesOfArgument, escapesFlag } from '../src/cli/byte-arguments.js';
import { connectionFlags } from '../src/cli/connection-flags.js';
import { requiredArg } from '../src/cli/flags.js';
import { policyFlag, policyOf } from '../src/cli/policy-flag.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { keyslotRow, renderKeyslots, type KeyslotRow } from '../src/cli/render/keyslot.js';
import { placeKey, withOwners } from '../src/routing/keyslot.js';

export default class Keyslot extends RctCommand {
  static override summary = 'Show the slot of each key';
  static override description =
    'Hashes the keys as Redis Cluster does, and needs no connection. With --cluster it also names the primary that serves each key. With --policy it shows the rule, tag and slot of a Redis Enterprise hashing policy beside the standard slot.';
  static override usage = 'keyslot KEY... [FLAGS]';
  static override examples = [
    "rct keyslot foo '{user:1}:name'",
    'rct keyslot foo --cluster 127.0.0.1:7000',
    'rct keyslot user:42:name cart:42 --policy policy.txt',
  ];
  static override strict = false;
  static override args = {
    key: requiredArg('The name of a key; several may follow'),
  };
  static override flags = {
    cluster: Flags.string({
      helpValue: 'ADDRESS',
      summary: 'Also show which node of this cluster owns the slot',
    }),
    ...policyFlag,
    ...escapesFlag,
    ...connectionFlags,
  };

  async run(): Promise<KeyslotRow[]> {
    const { raw, flags } = await this.parse(Keyslot);
    const policy = await policyOf(flags.policy);
    let places = argumentsOf(raw).map((key) =>
      placeKey(bytesOfArgument(key, flags.escapes), policy),
    );
    if (flags.cluster !== undefined) {
      const { withSession } = await import('../src/cli/session.js');
      const topology = await withSession(flags.cluster, flags, ({ cluster }) => cluster.observe());
      places = withOwners(places, topology);
    }
    this.print(renderKeyslots(places));
    return places.map(keyslotRow);
  }
}
