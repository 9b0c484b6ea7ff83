import { expect } from 'chai';
import { parseManifest } from '../../src/formats/backup-manifest.js';
import { parseNodesJson } from '../../src/formats/nodes-json.js';
import { parsePlanFile } from '../../src/formats/plan-file.js';
import { parseSandboxState } from '../../src/formats/sandbox-state.js';
import { expectError } from '../support/errors.js';

describe('every JSON input', () => {
  for (const [code, parse] of [
    ['bad-plan-file', parsePlanFile],
    ['bad-backup', parseManifest],
    ['bad-backup', parseNodesJson],
    ['bad-file', parseSandboxState],
  ] as const) {
    it(`is held to its limits before ${parse.name} builds it`, async () => {
      const reason = async (text: string) =>
        (await expectError(code, () => parse(text, 'file'))).message;
      // These never end, so a parser that ran first would report that instead.
      expect(await reason(`{"steps":${'['.repeat(7_500_000)}`)).to.include('16 levels of nesting');
      expect(await reason(`[${'[],'.repeat(2_000_000)}`)).to.include('1,000,000 values');
      expect(await reason(`{"a":"\\"${'['.repeat(99)}"}`)).not.to.include('nesting');
      expect(await reason('{\n"a": 1,\n}')).to.include('not valid JSON');
    });
  }
});
