import * as fs from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { expect } from 'chai';
import fc from 'fast-check';
import { RctError } from '../../src/errors/rct-error.js';
import { parseManifest, type Manifest } from '../../src/formats/backup-manifest.js';
import { openBackup, verifyChecksum } from '../../src/formats/backup-reader.js';
import { ARRIVING, BackupWriter } from '../../src/formats/backup-writer.js';
import { parseNodesJson } from '../../src/formats/nodes-json.js';
import { SlotSet } from '../../src/topology/slots.js';
import { tempDir } from '../support/cleanup.js';
import { expectError } from '../support/errors.js';

const fixture = (name: string) =>
  fs.readFileSync(new URL(`../../fixtures/${name}`, import.meta.url), 'utf8');
const [MANIFEST, NODES] = [fixture('backup-manifest-v1.json'), fixture('redis-cli-nodes.txt')];

/** A backup of the sample's shape, in which every file holds this text. */
async function writeBackup(text: string, edit: (manifest: Manifest) => unknown = () => undefined) {
  const [folder, manifest] = [tempDir(), parseManifest(MANIFEST, 'sample')];
  const writer = await BackupWriter.begin(folder);
  for (const shard of manifest.shards) {
    const content = Readable.from([Buffer.from(text)]);
    Object.assign(shard, await writer.add(shard.file, content, () => undefined));
  }
  edit(manifest);
  await writer.commit(manifest, NODES);
  return folder;
}

async function readBackup(folder: string) {
  const { files } = await openBackup(folder);
  for (const file of files) await verifyChecksum(file, () => undefined);
  return files.map(({ path }) => fs.readFileSync(path, 'utf8')).join();
}

describe('the files of a backup', () => {
  it('opens the samples', () => {
    const { shards } = parseManifest(MANIFEST, 'sample');
    const primaries = parseNodesJson(NODES, 'sample');
    expect(primaries.map(({ fileNames }) => fileNames[0])).to.have.members(
      shards.map(({ file }) => file),
    );
    expect(SlotSet.union(primaries.map(({ slots }) => slots)).size).to.equal(16384);
  });

  it('refuses a newer version, and shards that overlap or leave a gap', async () => {
    const cases: [string, (manifest: any) => unknown][] = [
      ['unsupported-version', (manifest) => (manifest.version = 2)],
      ['bad-backup', ({ shards }) => shards.pop()],
      ['bad-backup', ({ shards }) => shards[0].slots.push(...shards[1].slots)],
      ['bad-backup', ({ shards }) => (shards[0].file = shards[1].file)],
    ];
    for (const [code, edit] of cases)
      await expectError(code, openBackup(await writeBackup('x', edit)));
  });

  it('keeps to its own folder', async () => {
    const outside = join(tempDir(), 'outside.rdb');
    fs.writeFileSync(outside, 'x');
    for (const file of [outside, `..${outside}`, '..', 'a/../../b', 'a\\b']) {
      const folder = await writeBackup('x', ({ shards }) => (shards[0].file = file));
      expect((await expectError('bad-backup', openBackup(folder))).message).to.include(
        'own folder',
      );
    }
    const folder = await writeBackup('x', ({ shards }) => (shards[0].file = 'link.rdb'));
    fs.symlinkSync(outside, join(folder, 'link.rdb'));
    expect((await expectError('bad-backup', openBackup(folder))).message).to.include('leads out');
  });

  it('reads the new backup wherever a crash has stopped its arrival', async () => {
    for (let moved = 0; moved <= 5; moved++) {
      const [folder, newer] = [await writeBackup('old'), await writeBackup('new')];
      const files = fs.readdirSync(newer).filter((name) => name.endsWith('.rdb'));
      fs.renameSync(newer, join(folder, ARRIVING));
      for (const name of [...files, 'nodes.json', 'manifest.json'].slice(0, moved)) {
        fs.renameSync(join(folder, ARRIVING, name), join(folder, name));
      }
      expect(await readBackup(folder)).to.equal('new,new,new');
      await (await BackupWriter.begin(folder)).close();
      expect(fs.readdirSync(folder)).to.have.length(5);
      expect(await readBackup(folder)).to.equal('new,new,new');
    }
  });

  it('gives a value or an RctError, whatever stands in a field', () => {
    const importing = NODES.replace('"slots"', '"importing": {"99999": "x"}, "slots"');
    const samples = fc.constantFrom(
      [parseManifest, MANIFEST] as const,
      [parseNodesJson, importing] as const,
    );
    fc.assert(
      fc.property(
        samples,
        fc.nat(60),
        fc.oneof(fc.json(), fc.string()),
        ([parse, text], place, junk) => {
          let seen = 0;
          const changed = text.replace(/"[^"]*"(?!:)|\d+/g, (value) =>
            seen++ === place ? junk : value,
          );
          try {
            expect(parse(changed, 'file')).to.be.an(parse === parseManifest ? 'object' : 'array');
          } catch (error) {
            expect(error).to.be.instanceOf(RctError);
          }
        },
      ),
    );
  });
});
