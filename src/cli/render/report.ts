import manifest from '../../../package.json' with { type: 'json' };
import type { Survey } from '../../analyze/survey.js';
import type { RctError } from '../../errors/rct-error.js';
import type { Remedy } from '../../errors/remedy.js';
import type { Step } from '../../report-page/content.js';
import { renderPage, renderUnreachablePage } from '../../report-page/page.js';
import { shellWord } from '../../text/wording.js';
import { summarizeCluster } from '../../topology/summary.js';
import { colors, labelled } from '../output.js';
import { withWordedFindings, worded } from '../spelling.js';
import { renderCheck } from './check.js';
import { renderKey, withJsonBytes } from './key-name.js';

/** The HTML page, with remedies that connect as the caller does. */
export function reportPage({ check, gaps, largestKeys, ...survey }: Survey): string {
  return renderPage({
    ...survey,
    version: manifest.version,
    ok: check.ok,
    outages: check.outages,
    findings: check.findings.map((found) => ({ ...found, steps: found.remedies.map(stepOf) })),
    gaps: [
      ...gaps.map(({ message, remedies }) => ({ message, steps: remedies.map(stepOf) })),
      ...check.unchecked.map(({ message }) => ({ message, steps: [] })),
    ],
    largestKeys: largestKeys.map(({ key, ...rest }) => ({ ...rest, name: renderKey(key) })),
  });
}

export function unreachablePage({ code, message, remedies }: RctError): string {
  return renderUnreachablePage(
    { takenAt: new Date(), version: manifest.version },
    { code, severity: 'error', nodes: [], message, steps: remedies.map(stepOf) },
  );
}

/** For the terminal or a CI log: what the page lacks, and the reasons for the exit code. */
export function renderSurvey({ check, gaps }: Survey): string {
  const notes = gaps.map(({ message, remedies }) =>
    labelled('Note:', `${message}\n${worded(remedies).remedy}`.trim(), colors.dim),
  );
  return [...notes, renderCheck(check)].join('\n\n');
}

/** The fields of `check` and `info`, and what only a report has. */
export function surveyDocument(survey: Survey): object {
  return {
    takenAt: survey.takenAt.toISOString(),
    ...withWordedFindings(survey.check),
    ...summarizeCluster(survey.topology),
    largestKeys: withJsonBytes(survey.largestKeys),
    sample: survey.sample,
    gaps: survey.gaps.map(({ remedies, ...gap }) => ({ ...gap, ...worded(remedies) })),
  };
}

// A command ends the line of its remedy. The page sets it apart, to be copied.
function stepOf(remedy: Remedy): Step {
  const { remedy: line, commands } = worded(remedy);
  const command = commands[0]?.map(shellWord).join(' ');
  return command ? { text: line.slice(0, -command.length).trimEnd(), command } : { text: line };
}
