import { randomInt } from 'node:crypto';
import { createServer } from 'node:net';
import { failure } from '../errors/rct-error.js';

const BUS_OFFSET = 10000;

// Both a port and its bus port stay below the range that the system gives to outgoing connections.
const [LOWEST_PORT, HIGHEST_PORT] = [10000, 19999];
const ATTEMPTS = 200;

/** A port that is free on this host, as is its cluster bus port. */
export async function freePort(host: string): Promise<number> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const port = randomInt(LOWEST_PORT, HIGHEST_PORT + 1);
    if ((await canListen(host, port)) && (await canListen(host, port + BUS_OFFSET))) return port;
  }
  throw failure('no-free-port', `Found no free port on ${host}.`, 'Stop some servers first.');
}

/** 127.0.0.1 to .3 where the system has them, to stand for three hosts. macOS has only the first. */
export async function loopbackHosts(): Promise<string[]> {
  const hosts = ['127.0.0.1', '127.0.0.2', '127.0.0.3'];
  const usable = await Promise.all(hosts.map((host) => canListen(host, 0)));
  return hosts.filter((_, index) => usable[index]);
}

function canListen(host: string, port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy());
    server.once('error', () => resolve(false));
    server.listen({ host, port }, () => server.close(() => resolve(true)));
  });
}
