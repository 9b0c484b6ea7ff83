import { once } from 'node:events';
import { connect, createServer, type AddressInfo } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { expect } from 'chai';
import { ClientTls, type HandshakeLimits } from '../../src/proxy/serve/client-tls.js';
import { onCleanup } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { makeTls } from '../support/tls.js';

/** A server that sends back what it is sent. */
async function serveEcho(limits: HandshakeLimits) {
  const { cert, key } = (await makeTls()).access.tls;
  const tls = new ClientTls({ cert, key }, (socket) => socket.pipe(socket), limits);
  let accepted = 0;
  const server = createServer(
    { pauseOnConnect: true },
    (socket) => (accepted++, tls.accept(socket)),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => (server.close(), tls.close()));
  const address = { host: '127.0.0.1', port: (server.address() as AddressInfo).port };
  return {
    tls,
    async plain() {
      const before = accepted;
      const socket = connect(address).on('error', () => undefined);
      await eventually(() => accepted > before);
      return socket.resume();
    },
    async secure() {
      const socket = connectTls({ ...address, ca: cert });
      onCleanup(() => socket.end());
      const echo = async () =>
        expect(`${await once((socket.write('a'), socket), 'data')}`).to.equal('a');
      await echo();
      return echo;
    },
  };
}

describe('TLS toward clients', () => {
  it('closes a handshake at its deadline, however it trickles, and no finished one', async () => {
    const server = await serveEcho({ deadlineMs: 1500, atOnce: 10 });
    const echo = await server.secure();
    const [silent, slow] = [await server.plain(), await server.plain()];
    // The head of a handshake record of 16 KB.
    slow.write(Buffer.of(22, 3, 1, 64, 0));
    await eventually(() => (slow.write(Buffer.of(1)), silent.closed && slow.closed), 20_000);
    await echo();
    expect(server.tls.failures).to.equal(2);
  });

  it('lets the oldest unfinished handshake give way to a new one', async () => {
    const server = await serveEcho({ deadlineMs: 600_000, atOnce: 2 });
    const [oldest, other] = [await server.plain(), await server.plain()];
    await server.secure();
    await eventually(() => oldest.closed);
    expect(other.closed).to.equal(false);
  });

  it('forgets at once a health check that connects and leaves', async () => {
    const server = await serveEcho({ deadlineMs: 600_000, atOnce: 2 });
    (await server.plain()).end();
    await eventually(() => server.tls.failures === 1);
  });
});
