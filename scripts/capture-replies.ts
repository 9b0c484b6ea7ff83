// Records what the server in RCT_SERVER replies in a small cluster with an open slot and a dead node:
//   npx tsx scripts/capture-replies.ts
import { mkdirSync, writeFileSync } from 'node:fs';
import { cleanUp } from '../test/support/cleanup.js';
import { startCluster } from '../test/support/cluster.js';
import { eventually } from '../test/support/eventually.js';
import { fill } from '../test/support/keys.js';

try {
  const cluster = await startCluster({ replicas: 1, config: { 'cluster-node-timeout': 3000 } });
  const [[first, second], [replica, , dead]] = [cluster.primaries, cluster.replicas];
  // A server that lacks one of these settings refuses it, which is fine.
  await first.connection.pipeline([
    ['CONFIG', 'SET', 'cluster-announce-hostname', 'one.example.com'],
    ['CONFIG', 'SET', 'availability-zone', 'east'],
  ]);
  await fill(cluster, 5, { slots: [7] });
  await first.call('CLUSTER', 'SETSLOT', 7, 'MIGRATING', second.id);
  await first.call('CLUSTER', 'SETSLOT', 6000, 'IMPORTING', second.id);
  await dead.kill();
  await eventually(async () => (await first.text('CLUSTER', 'NODES')).includes(',fail '));

  const { flavor, version } = await first.info();
  const folder = new URL(`../fixtures/replies/${flavor}-${version}/`, import.meta.url);
  mkdirSync(folder, { recursive: true });
  const replies = {
    'cluster-nodes.txt': await first.text('CLUSTER', 'NODES'),
    'info-primary.txt': await first.text('INFO'),
    'info-replica.txt': await replica.text('INFO'),
  };
  for (const [name, text] of Object.entries(replies)) {
    writeFileSync(new URL(name, folder), text.replace(/^(os|executable|config_file):.*/gm, '$1:'));
  }
} finally {
  await cleanUp();
}
