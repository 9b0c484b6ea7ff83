import { SEVERITIES, type Finding } from '../../diagnosis/finding.js';
import type { RctError } from '../../errors/rct-error.js';
import { printable } from '../../text/wording.js';
import type { Unchecked } from '../../topology/node-setup.js';
import { worded } from '../spelling.js';

/** One test case for each code, so that a CI system can follow each from run to run. */
export function renderJunit(
  findings: readonly Finding[],
  strict: boolean,
  unchecked: readonly Unchecked[] = [],
): string {
  let failures = 0;
  const cases = Object.entries(SEVERITIES).map(([code, severity]) => {
    const found = findings.filter((finding) => finding.code === code);
    const notes = unchecked.filter((one) => one.code === code).map(({ message }) => xml(message));
    if (!found[0] && notes.length > 0)
      return testCase(code, `<system-out>${notes.join('\n')}</system-out>`);
    if (!found[0]) return testCase(code);
    const text = found
      .map(({ message, remedies }) => `${xml(message)}\n${xml(worded(remedies).remedy)}`)
      .join('\n\n');
    if (severity === 'warning' && !strict)
      return testCase(code, `<system-out>${text}</system-out>`);
    failures++;
    const message = xml(found[0].message);
    return testCase(code, `<failure type="${severity}" message="${message}">${text}</failure>`);
  });
  return report(cases, `failures="${failures}" errors="0"`);
}

/** The report of a check that could not run. */
export function renderJunitError({ code, message, remedy }: RctError): string {
  const error = `<error type="${xml(code)}" message="${xml(message)}">${xml(remedy)}</error>`;
  return report([testCase('connect', error)], 'failures="0" errors="1"');
}

function report(cases: readonly string[], tally: string): string {
  const attributes = `name="rct check" tests="${cases.length}" ${tally}`;
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites ${attributes}>`,
    `  <testsuite ${attributes} skipped="0">`,
    ...cases,
    '  </testsuite>',
    '</testsuites>',
  ].join('\n');
}

function testCase(name: string, body?: string): string {
  const open = `    <testcase classname="rct.check" name="${name}"`;
  return body === undefined ? `${open}/>` : `${open}>\n      ${body}\n    </testcase>`;
}

// XML has no way to write most control characters, lone surrogates, U+FFFE or U+FFFF.
function xml(text: string): string {
  return printable(text)
    .replace(/[\p{Cs}\ufffe\uffff]/gu, '\ufffd')
    .replace(/[<>&"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
