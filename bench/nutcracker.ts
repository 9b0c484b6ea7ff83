import { once } from 'node:events';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { connect } from 'node:net';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { stringify } from 'yaml';
import { freePort } from '../src/sandbox/ports.js';
import { onCleanup, tempDir } from '../test/support/cleanup.js';
import { eventually } from '../test/support/eventually.js';

const HOME = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'rct', 'nutcracker');
const PROGRAM = join(HOME, 'usr/sbin/nutcracker');

/** Unpacks Debian's twemproxy, since installing it would start a service. Gives whether it is there. */
export async function getNutcracker() {
  if (existsSync(PROGRAM)) return true;
  mkdirSync(dirname(HOME), { recursive: true });
  const cwd = mkdtempSync(`${HOME}.partial-`);
  try {
    const download = ['-qq', '-o', 'APT::Sandbox::User=root', 'download'];
    const options = { cwd, reject: false, timeout: 120_000 };
    if ((await execa('apt-get', [...download, 'nutcracker', 'libyaml-0-2'], options)).failed) {
      return false;
    }
    for (const file of readdirSync(cwd)) await execa('dpkg-deb', ['-x', file, 'root'], { cwd });
    renameSync(join(cwd, 'root'), HOME);
    return true;
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}

/** It shards over standalone servers by itself, with one open connection to each. */
export async function startNutcracker(servers: string[]) {
  const [host, cwd] = ['127.0.0.1', tempDir()];
  const port = await freePort(host);
  const pool = {
    listen: `${host}:${port}`,
    redis: true,
    preconnect: true,
    backlog: 4096,
    // Its default hash gives one of three servers nine tenths of the benchmark's keys.
    hash: 'crc16',
    distribution: 'modula',
    servers: servers.map((address) => `${address}:1`),
  };
  writeFileSync(join(cwd, 'pool.yml'), stringify({ pool }));
  const libraries = readdirSync(join(HOME, 'usr/lib')).map((name) => join(HOME, 'usr/lib', name));
  // Its statistics would otherwise be served on every address.
  const statistics = ['-a', host, '-s', `${port + 10_000}`];
  const child = execa(PROGRAM, ['-c', 'pool.yml', '-o', 'log', ...statistics], {
    cwd,
    env: { LD_LIBRARY_PATH: libraries.join(':') },
    reject: false,
  });
  onCleanup(() => (child.kill('SIGKILL'), child));
  await eventually(async () => {
    const socket = connect({ host, port });
    return once(socket, 'connect').finally(() => socket.destroy());
  }, 10_000);
  return { host, port, pid: child.pid! };
}
