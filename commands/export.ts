import { connectionFlags } from '../src/cli/connection-flags.js';
import { addressArg } from '../src/cli/flags.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { withSession } from '../src/cli/session.js';
import {
  clusterDocument,
  formatClusterFile,
  type ClusterDocument,
} from '../src/formats/cluster-file.js';
import { specOf } from '../src/planning/declared/export.js';

export default class Export extends RctCommand {
  static override summary = 'Describe a live cluster as a cluster file';
  static override description =
    'Prints a file that describes the cluster as it is now: its members, zones and weights, and its numbers of shards and replicas. You can edit the file, and give it to rct plan and rct apply.';
  static override examples = [
    'rct export 127.0.0.1:7000 > cluster.yaml',
    'rct export 127.0.0.1:7000 --zone 10.0.0.1=east --json',
  ];
  static override args = addressArg;
  static override flags = connectionFlags;

  async run(): Promise<ClusterDocument> {
    const { args, flags } = await this.parse(Export);
    const document = await withSession(args.address, flags, async ({ cluster, emit }) => {
      const { spec, warnings } = specOf(await cluster.observe(), Boolean(cluster.options.tls));
      for (const message of warnings) emit({ type: 'warning', message });
      return clusterDocument(spec);
    });
    this.print(formatClusterFile(document));
    return document;
  }
}
