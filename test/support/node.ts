import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { NodeConnection } from '../../src/connection/node-connection.js';
import { connectionOptions, type ConnectionOptions } from '../../src/connection/options.js';
import { asNumber, asText, type Command } from '../../src/connection/replies.js';
import { findServer } from '../../src/sandbox/find-server.js';
import {
  startServer,
  startServerAt,
  type ServerProcess,
  type ServerSpec,
} from '../../src/sandbox/server-process.js';
import { formatAddress } from '../../src/topology/address.js';
import { parseClusterNodes } from '../../src/topology/cluster-nodes.js';
import { parseServerInfo } from '../../src/topology/server-info.js';
import { onCleanup, tempDir } from './cleanup.js';

export interface NodeOptions {
  host?: string;
  /** The default is any free one. */
  port?: number;
  program?: string;
  config?: ServerSpec['config'];
  /** How the test itself logs in. */
  access?: Partial<ConnectionOptions>;
  standalone?: boolean;
}

/** A real server process, with a connection of the test's own. */
export class TestNode {
  id = '';
  connection: NodeConnection;
  alive = true;
  frozen = false;

  constructor(
    public server: ServerProcess,
    readonly options: ConnectionOptions,
  ) {
    this.connection = this.connect();
  }

  get host() {
    return this.server.address.host;
  }

  get port() {
    return this.server.address.port;
  }

  get address() {
    return formatAddress(this.server.address);
  }

  get dir() {
    return this.server.spec.dir;
  }

  /** A further connection, such as one with `[['SELECT', 5]]`. */
  connect(commands: Command[] = []) {
    const route = { address: this.server.address };
    const connection = new NodeConnection(route, this.options, { commands });
    onCleanup(() => connection.close());
    return connection;
  }

  call(...command: Command) {
    return this.connection.send(command);
  }

  async text(...command: Command) {
    return asText(await this.call(...command));
  }

  async number(...command: Command) {
    return asNumber(await this.call(...command));
  }

  async view() {
    return parseClusterNodes(await this.text('CLUSTER', 'NODES'));
  }

  /** Its own line of CLUSTER NODES. */
  async myself() {
    return (await this.view()).myself;
  }

  async info() {
    return parseServerInfo(await this.text('INFO', 'ALL'));
  }

  log() {
    return readFileSync(join(this.dir, 'server.log'), 'utf8');
  }

  freeze() {
    this.frozen = true;
    process.kill(this.server.pid, 'SIGSTOP');
  }

  thaw() {
    this.frozen = false;
    process.kill(this.server.pid, 'SIGCONT');
  }

  /** kill -9, and waits until the process is gone. */
  async kill() {
    if (this.alive) process.kill(this.server.pid, 'SIGKILL');
    await this.server.ended;
  }

  /** Starts it again from its folder, on the same port, with `changes` such as another host. */
  async restart(changes: Partial<ServerSpec> = {}) {
    await this.kill();
    alignShardIds(join(this.dir, 'nodes.conf'));
    const moved = changes.host !== undefined;
    this.adopt(await startServerAt({ ...this.server.spec, ...changes }, this.port));
    if (!moved) return;
    // It lasts as long as the node, which may outlive the test that moved it.
    this.connection.close();
    this.connection = new NodeConnection({ address: this.server.address }, this.options);
  }

  adopt(server: ServerProcess) {
    [this.server, this.alive, this.frozen] = [server, true, false];
    void server.ended.then(() => (this.alive &&= this.server !== server));
  }
}

/**
 * Valkey 8.1.1 can save a new replica with another shard ID than its primary's, and then crashes
 * on that file when it starts.
 */
function alignShardIds(file: string) {
  if (!existsSync(file)) return;
  const text = readFileSync(file, 'latin1');
  const shardOf = (id: string) => new RegExp(`^${id} \\S*shard-id=(\\w+)`, 'm').exec(text)?.[1];
  const aligned = text.replace(
    /(?<=shard-id=)\w+(?=\S* \S*slave\S* (\w{40}))/g,
    (own, primaryId) => shardOf(primaryId) ?? own,
  );
  if (aligned !== text) writeFileSync(file, aligned, 'latin1');
}

export async function startNode(options: NodeOptions = {}) {
  const { host = '127.0.0.1', config = {}, access, standalone } = options;
  const plain = standalone && { 'cluster-enabled': 'no', 'cluster-announce-ip': undefined };
  const spec: ServerSpec = {
    program: options.program ?? (await findServer()),
    dir: tempDir(),
    host,
    config: (address) => ({
      ...plain,
      ...(typeof config === 'function' ? config(address) : config),
    }),
  };
  const server = await (options.port ? startServerAt(spec, options.port) : startServer(spec));
  const node = new TestNode(server, connectionOptions([], { connectTimeoutMs: 30_000, ...access }));
  node.adopt(server);
  onCleanup(() => (node.connection.close(), node.kill()));
  if (!standalone) node.id = await node.text('CLUSTER', 'MYID');
  return node;
}
