import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { formatAddress, type Address } from '../../src/topology/address.js';
import { onCleanup } from './cleanup.js';

/** Sees each chunk on its way. It may take its time, and false cuts the connection instead. */
export type Tap = (chunk: Buffer) => boolean | void | Promise<boolean | void>;

/** A TCP relay in front of a real server, for watching, holding up and cutting its traffic. */
export async function startRelay(target: Address, listenAt: Partial<Address> = {}) {
  const sockets = new Set<Socket>();
  const relay = {
    address: { host: listenAt.host ?? target.host, port: 0 },
    /** For `access.map`. */
    get rule() {
      return { announced: target, reachable: this.address };
    },
    /** For `--map`. */
    get flag() {
      return `${formatAddress(target)}=${formatAddress(this.address)}`;
    },
    onRequest: undefined as Tap | undefined,
    onReply: undefined as Tap | undefined,
    cutAll: () => sockets.forEach((socket) => socket.destroy()),
  };

  function forward(from: Socket, to: Socket, tap: () => Tap | undefined) {
    let queue = Promise.resolve();
    sockets.add(from.setNoDelay().on('error', () => undefined));
    from.on('data', (chunk) => {
      queue = queue.then(async () => {
        if ((await tap()?.(chunk)) === false) [from, to].forEach((socket) => socket.destroy());
        else if (to.writable) to.write(chunk);
      });
    });
    from.on('close', () => {
      sockets.delete(from);
      void queue.then(() => to.end());
    });
  }

  const server = createServer((client) => {
    const upstream = connect(target);
    forward(client, upstream, () => relay.onRequest);
    forward(upstream, client, () => relay.onReply);
  });
  await once(server.listen(listenAt.port ?? 0, relay.address.host), 'listening');
  relay.address.port = (server.address() as AddressInfo).port;
  onCleanup(() => (server.close(), relay.cutAll()));
  return relay;
}
