import { connectionFlags } from '../src/cli/connection-flags.js';
import { addressArg, valueFlag } from '../src/cli/flags.js';
import { policyFlag, policyOf } from '../src/cli/policy-flag.js';
import { RctCommand } from '../src/cli/rct-command.js';
import { renderAnalysis } from '../src/cli/render/analysis.js';
import { withJsonBytes } from '../src/cli/render/key-name.js';
import { withSession } from '../src/cli/session.js';
import { wholeNumber } from '../src/cli/values.js';
import { formatNumber } from '../src/text/wording.js';
import { DEFAULT_SAMPLE_SIZE } from '../src/keyspace/slot-load.js';
import { analyzeCluster } from '../src/analyze/analyze.js';

const DEFAULT_TOP = 10;

export default class Analyze extends RctCommand {
  static override summary = 'Show where the data is: by shard, slot, hash tag and key';
  static override description =
    'Measures a sample of the keys in every slot, and reads CLUSTER SLOT-STATS if the server has it. The output names the source of each figure. With --policy, it also lists groups of keys that share a slot under a Redis Enterprise hashing policy, but not under standard hashing. It then exits 1 if a key matches no rule. It changes nothing.';
  static override examples = [
    'rct analyze 127.0.0.1:7000',
    'rct analyze 127.0.0.1:7000 --top 25 --sample 1000000 --json',
    'rct analyze 127.0.0.1:7000 --policy policy.txt',
  ];
  static override args = addressArg;
  static override flags = {
    ...policyFlag,
    top: valueFlag(wholeNumber(1, 1000), {
      helpValue: 'N',
      summary: `Entries in each list (default: ${DEFAULT_TOP})`,
    }),
    sample: valueFlag(wholeNumber(1, 10_000_000), {
      helpValue: 'KEYS',
      summary: `Keys to measure on each shard (default: ${formatNumber(DEFAULT_SAMPLE_SIZE)})`,
    }),
    ...connectionFlags,
  };

  async run(): Promise<unknown> {
    const { args, flags } = await this.parse(Analyze);
    const { top = DEFAULT_TOP, sample: sampleSize = DEFAULT_SAMPLE_SIZE } = flags;
    const policy = await policyOf(flags.policy);
    const analysis = await withSession(args.address, flags, (session) =>
      analyzeCluster(session, { top, sampleSize, policy }),
    );
    if (analysis.policy?.unmatchedKeys) this.exitWith(1);
    this.print(renderAnalysis(analysis));
    return withJsonBytes(analysis);
  }
}
