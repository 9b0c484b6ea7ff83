import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { Proxy, type ProxyOptions } from '../../src/proxy/proxy.js';
import { onCleanup } from './cleanup.js';
import type { TestCluster } from './cluster.js';
import { eventually } from './eventually.js';
import type { TestNode } from './node.js';

type Word = string | number | Buffer;

/** A proxy in this process, on a free port, closed when the test ends. */
export async function startProxy(cluster: TestCluster, options: Partial<ProxyOptions> = {}) {
  const { seeds, options: connection } = cluster.open();
  const warnings: string[] = [];
  const onWarning = (message: string) => void warnings.push(message);
  const proxy = await Proxy.connect({ seeds, connection, holdMs: 60_000, onWarning, ...options });
  const server = createServer({ noDelay: true, allowHalfOpen: true }, (s) => proxy.accept(s));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => {
    server.close();
    proxy.close();
    if (warnings.length > 0) throw new Error(warnings.join('\n'));
  });
  const address = { host: '127.0.0.1', port: (server.address() as AddressInfo).port };
  return { proxy, ...address, client: () => RawClient.connect(address) };
}

export function encodeRequest(words: readonly Word[]) {
  const all = words.map((word) => (Buffer.isBuffer(word) ? word : Buffer.from(`${word}`)));
  const parts = all.flatMap((word) => [Buffer.from(`$${word.length}\r\n`), word, CRLF]);
  return Buffer.concat([Buffer.from(`*${all.length}\r\n`), ...parts]);
}

const CRLF = Buffer.from('\r\n');
// Longer than the hold, and shorter than a test's timeout, which would not say where it waited.
const SILENCE_MS = 90_000;

/**
 * A client that shares no code with the proxy. Strings come as Latin-1 text, an error as its text
 * after a `-`, and any aggregate as a flat list.
 */
export class RawClient {
  isClosed = false;
  private input = '';
  private wake = () => {};

  private constructor(readonly socket: Socket) {
    socket.setEncoding('latin1').setNoDelay(true);
    socket.on('data', (text: string) => ((this.input += text), this.wake()));
    socket.on('error', () => {}).on('close', () => ((this.isClosed = true), this.wake()));
  }

  static async connect(address: { host: string; port: number }) {
    const socket = connect(address.port, address.host);
    onCleanup(() => socket.destroy());
    await once(socket, 'connect');
    return new RawClient(socket);
  }

  send(...commands: (readonly Word[])[]) {
    this.socket.write(Buffer.concat(commands.map(encodeRequest)));
  }

  async call(...words: Word[]) {
    this.send(words);
    return this.read();
  }

  async pipeline(commands: (readonly Word[])[]) {
    this.socket.write(Buffer.concat(commands.map(encodeRequest)));
    return this.readMany(commands.length);
  }

  async read() {
    return (await this.readFrame()).value;
  }

  async readMany(count: number) {
    const values = [];
    while (values.length < count) values.push(await this.read());
    return values;
  }

  /** Rejects if the connection closes first, or stays silent. */
  async readFrame() {
    for (;;) {
      const found = parseReply(this.input, 0);
      if (found) {
        const raw = this.input.slice(0, found.end);
        this.input = this.input.slice(found.end);
        return { value: found.value, raw };
      }
      if (this.isClosed) throw new Error(`closed after ${JSON.stringify(this.input.slice(0, 99))}`);
      const hasWoken = await new Promise<boolean>((resolve) => {
        const timer = setTimeout(resolve, SILENCE_MS, false).unref();
        this.wake = () => (clearTimeout(timer), resolve(true));
      });
      if (!hasWoken) throw new Error('no reply came');
    }
  }

  /** Waits until the other side has closed, and gives what was left unread. */
  async rest() {
    while (!this.isClosed) await new Promise<void>((resolve) => (this.wake = resolve));
    return this.input;
  }
}

function parseReply(text: string, at: number): { value: any; end: number } | undefined {
  const lineEnd = text.indexOf('\r\n', at);
  if (lineEnd < 0) return undefined;
  const [type, line] = [text[at], text.slice(at + 1, lineEnd)];
  let end = lineEnd + 2;
  if (type === '_' || ('$*'.includes(type) && line === '-1')) return { value: null, end };
  if (type === ':') return { value: Number(line), end };
  if ('+-,#('.includes(type)) return { value: type === '-' ? `-${line}` : line, end };
  if ('$='.includes(type)) {
    const stop = end + Number(line);
    return stop + 2 > text.length ? undefined : { value: text.slice(end, stop), end: stop + 2 };
  }
  if (!'*~>%'.includes(type)) throw new Error(`not RESP: ${JSON.stringify(text.slice(at, end))}`);
  const value = [];
  while (value.length < Number(line) * (type === '%' ? 2 : 1)) {
    const item = parseReply(text, end);
    if (!item) return undefined;
    value.push(item.value);
    end = item.end;
  }
  return { value, end };
}

export type TestProxy = Awaited<ReturnType<typeof startProxy>>;

/** Waits until the node has this many blocked clients, not counting the proxy's own brief WAIT. */
export function blockedOn(node: TestNode, amount = 1) {
  return eventually(async () => {
    const blocked = (await node.text('CLIENT', 'LIST')).match(/ flags=\w*b.* cmd=(?!wait )/g);
    return (blocked?.length ?? 0) === amount;
  });
}
