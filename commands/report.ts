import { resolve } from 'node:path';
import * as Flags from '@oclif/core/flags';
import { surveyCluster } from '../src/analyze/survey.js';
import { connectionFlags } from '../src/cli/connection-flags.js';
import { addressArg, valueFlag } from '../src/cli/flags.js';
import { RctCommand } from '../src/cli/rct-command.js';
import {
  renderSurvey,
  reportPage,
  surveyDocument,
  unreachablePage,
} from '../src/cli/render/report.js';
import { withSession } from '../src/cli/session.js';
import { duration, wholeNumber } from '../src/cli/values.js';
import { RctError, usageError } from '../src/errors/rct-error.js';
import {
  requireReplaceable,
  requireWritable,
  writeFileAtomically,
} from '../src/files/write-file.js';
import { DEFAULT_SAMPLE_SIZE } from '../src/keyspace/slot-load.js';
import { looksLikeReport } from '../src/report-page/page.js';
import { formatDuration, formatNumber } from '../src/text/wording.js';

const DEFAULT_TOP = 10;
const DEFAULT_SAMPLE_TIME_MS = 10_000;
const STDOUT = '-';

export default class Report extends RctCommand {
  static override summary = 'Write a picture of a cluster as one HTML file';
  static override description =
    'The page shows the findings of rct check with their remedies, the hosts and zones, the slot map, the size of each shard, and the largest keys. It loads nothing from the network, and holds no password and no value. The file is written for a broken cluster too, and the exit code is that of rct check. Nothing in the cluster is changed.';
  static override examples = [
    'rct report 127.0.0.1:7000 --out cluster.html',
    'rct report 127.0.0.1:7000 --out cluster.html --top 0 --strict',
  ];
  static override args = addressArg;
  static override flags = {
    out: Flags.string({
      required: true,
      helpValue: 'FILE',
      summary: 'The file to write, or - for stdout. Only an earlier report is overwritten',
    }),
    strict: Flags.boolean({ summary: 'Fail on warnings too', default: false }),
    top: valueFlag(wholeNumber(0, 1000), {
      helpValue: 'N',
      summary: `Largest keys to name; with 0, no key is read (default: ${DEFAULT_TOP})`,
    }),
    sample: valueFlag(wholeNumber(1, 10_000_000), {
      helpValue: 'KEYS',
      summary: `Keys to measure on each shard (default: ${formatNumber(DEFAULT_SAMPLE_SIZE)})`,
    }),
    'sample-time': valueFlag(duration, {
      helpValue: 'DURATION',
      summary: `Stop measuring keys after this long (default: ${formatDuration(DEFAULT_SAMPLE_TIME_MS)})`,
    }),
    ...connectionFlags,
  };

  async run(): Promise<object> {
    const { args, flags } = await this.parse(Report);
    const { out, strict, top = DEFAULT_TOP, sample: sampleSize = DEFAULT_SAMPLE_SIZE } = flags;
    const sampleTimeMs = flags['sample-time'] ?? DEFAULT_SAMPLE_TIME_MS;
    const write = await this.writerFor(out);
    const survey = await withSession(args.address, flags, (session) =>
      surveyCluster(session, { strict, top, sampleSize, sampleTimeMs }),
    ).catch(async (error: unknown) => {
      // Yesterday's healthy page must not pass for today's.
      if (error instanceof RctError && error.kind === 'unreachable') {
        await write(unreachablePage(error));
      }
      throw error;
    });
    await write(reportPage(survey));
    if (out !== STDOUT) this.print(`${renderSurvey(survey)}\nWrote the report to ${out}`);
    if (!survey.check.ok) this.exitWith(1);
    return { file: resolve(out), ...surveyDocument(survey) };
  }

  /** Finds a bad --out before the cluster is asked anything. */
  private async writerFor(out: string): Promise<(page: string) => unknown> {
    if (out !== STDOUT) {
      await requireReplaceable(out, 'a report', looksLikeReport, '--out');
      await requireWritable(out, 'the report');
      return (page) => writeFileAtomically(out, 'the report', page);
    }
    if (!this.jsonEnabled()) return (page) => process.stdout.write(page);
    throw usageError('bad-usage', '--json and --out - both need stdout.', 'Give --out a file.');
  }
}
