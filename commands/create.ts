import * as Flags from '@oclif/core/flags';
import { argumentsOf } from '../src/cli/byte-arguments.js';
import { changeFlags, runChange } from '../src/cli/change.js';
import { optionalArg, valueFlag } from '../src/cli/flags.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { wholeNumber } from '../src/cli/values.js';
import { usageError } from '../src/errors/rct-error.js';
import { readNodeList } from '../src/formats/node-list.js';
import type { ChangeResult } from '../src/operations/change.js';
import { create } from '../src/operations/create.js';
import { parseEndpoints } from '../src/topology/address.js';

export default class Create extends RctCommand {
  static override summary = 'Form a cluster from empty nodes';
  static override description =
    'Keeps the members of each shard in different zones and on different hosts where that is possible, and returns when every node agrees and every replica is in sync. Run it again to finish an interrupted run.';
  static override examples = [
    'rct create 10.0.0.1:7000 10.0.0.2:7000 10.0.0.3:7000',
    'rct create 10.0.0.{1,2,3}:{7000,7001} --replicas 1',
    'rct create --nodes nodes.txt --replicas 2 --dry-run',
  ];
  static override usage = ['create ADDRESS... [FLAGS]', 'create --nodes FILE [FLAGS]'];
  static override strict = false;
  static override args = { address: optionalArg('The nodes, each as host:port or a URL') };
  static override flags = {
    replicas: valueFlag(wholeNumber(0, 1000), {
      helpValue: 'N',
      summary: 'Replicas for each primary (default: 0)',
    }),
    nodes: Flags.string({
      helpValue: 'FILE',
      summary: 'Read nodes from a file with one "ADDRESS [ZONE]" per line',
    }),
    ...changeFlags,
  };

  async run(): Promise<ChangeResult> {
    const { raw, flags } = await this.parse(Create);
    const listed = flags.nodes === undefined ? [] : await readNodeList(flags.nodes);
    const addresses = [
      ...argumentsOf(raw).flatMap(parseEndpoints),
      ...listed.map(({ endpoint }) => endpoint),
    ];
    if (addresses.length === 0) {
      throw usageError('bad-usage', 'No node was named.', 'Give addresses, or --nodes FILE.');
    }
    const listedZones = listed.flatMap(({ endpoint: { host, port }, zone }) =>
      zone === undefined ? [] : [{ host, port, zone }],
    );
    return runChange(
      addresses,
      { ...flags, zone: [...(flags.zone ?? []), ...listedZones] },
      create({ addresses, replicas: flags.replicas ?? 0 }),
    );
  }
}
