import { expect } from 'chai';
import { rctExits } from '../support/cli.js';
import { startNode } from '../support/node.js';
import { startRelay } from '../support/relay.js';

describe('nodes that show clients another address than their peers', () => {
  it('meet, and send keys, by their own', async function () {
    const nodes = await Promise.all(
      [1, 2].map(() => startNode({ config: { 'cluster-announce-ip': undefined } })),
    );
    const relays = await Promise.all(
      nodes.map(({ server }) => startRelay(server.address, { host: '127.0.0.2' })),
    );
    let keysCameByRelay = false;
    for (const [index, node] of nodes.entries()) {
      const { host, port } = relays[index].address;
      const [reply] = await node.connection.pipeline([
        ['CONFIG', 'SET', 'cluster-announce-client-ipv4', host],
        ['CONFIG', 'SET', 'cluster-announce-client-port', port],
      ]);
      if (reply instanceof Error) this.skip();
      const hasOwnPort = (await node.myself()).address.port === port;
      if (!hasOwnPort) this.skip();
      relays[index].onRequest = (chunk) =>
        void (keysCameByRelay ||= /RESTORE-ASKING\r\n\$\d+\r\nmoved/.test(chunk.toString()));
    }
    const [a, b] = relays.map(({ address }) => `${address.host}:${address.port}`);
    await rctExits(0, ['create', a, b, '--yes']);
    await nodes[0].call('SET', 'moved{b}', 'value');
    await rctExits(0, ['reshard', a, '--to', b, '--range', 3300, '--engine', 'migrate', '--yes']);
    expect(await nodes[1].text('GET', 'moved{b}')).to.equal('value');
    expect(keysCameByRelay).to.equal(false);
    await rctExits(0, ['check', a]);
  });
});
