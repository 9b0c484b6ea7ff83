import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { tempDir } from '../support/cleanup.js';
import { rct, rctExits } from '../support/cli.js';
import { startNodes, TestCluster } from '../support/cluster.js';
import { fill } from '../support/keys.js';
import { startNode } from '../support/node.js';

const SNAPSHOT = new URL('../../fixtures/json-shapes.txt', import.meta.url);

/** The path of every field. Types are left out, because many fields may be null. */
function fieldsOf(value: unknown, path = ''): string[] {
  if (Array.isArray(value)) return value.flatMap((item) => fieldsOf(item, `${path}[]`));
  if (value === null || typeof value !== 'object') return [];
  return Object.entries(value).flatMap(([name, inner]) => [
    `${path}.${name}`,
    ...fieldsOf(inner, `${path}.${name}`),
  ]);
}

describe('--json as a promise', () => {
  it('has the fields of the snapshot, through the life of a cluster', async function () {
    this.timeout(240_000);
    const [nodes, source] = await Promise.all([startNodes(7), startNode({ standalone: true })]);
    const [a, b, , , , , spare] = nodes.map(({ address }) => address);
    const cwd = tempDir();
    const fields = new Set<string>();
    async function record(group: string, code: number, ...args: (string | number)[]) {
      const { json } = await rctExits(code, [args[0], '--json', ...args.slice(1)], { cwd });
      for (const field of fieldsOf(json)) fields.add(`${group} ${field}`);
    }
    const show = (...args: (string | number)[]) => record(`${args[0]}`, 0, ...args);
    // The changing commands share one result.
    const change = (...args: (string | number)[]) => record('(change)', 0, ...args, '--yes');

    await change('create', ...nodes.slice(0, 6).map(({ address }) => address), '--replicas', 1);
    await fill(new TestCluster(nodes.slice(0, 6)), 500, { slots: [1, 2, 9000] });
    await source.call('SET', 'imported', 'value');
    await change('reshard', a, '--to', b, '--range', '0-9', '--engine', 'migrate', '--verify');
    await change('add-node', spare, a);
    await show('check', a);
    await change('del-node', a, spare);
    await change('failover', b);
    await show('fix', a, '--yes');
    await show('info', a);
    await show('analyze', a);
    await show('keyslot', 'foo', '--cluster', a);
    await show('exec', a, '--', 'GET', 'foo');
    await show('call', a, '--', 'PING');
    await show('set-timeout', a, 15_000, '--yes');
    await show('verify', a, '--save', 'fingerprint');
    await show('backup', a, 'backup');
    await show('restore', a, 'backup', '--yes');
    await show('import', a, '--from', source.address, '--yes');
    await record('verify', 1, 'verify', a, '--against', 'fingerprint');
    await show('export', a);
    writeFileSync(join(cwd, 'cluster.yaml'), (await rct(['export', a])).stdout);
    await show('plan', 'cluster.yaml');
    await record('(error)', 2, 'check', 'no such host');

    const lines = `${[...fields].sort().join('\n')}\n`;
    if (process.env.RCT_UPDATE_SNAPSHOT) writeFileSync(SNAPSHOT, lines);
    const advice = 'a field that goes breaks scripts; for an addition, set RCT_UPDATE_SNAPSHOT=1';
    expect(lines.split('\n'), advice).to.eql(readFileSync(SNAPSHOT, 'utf8').split('\n'));
  });
});
