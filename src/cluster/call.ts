import type { Cluster } from './cluster.js';
import { commandName, SECRET_SETTING } from '../connection/command-text.js';
import { NodeConnection } from '../connection/node-connection.js';
import { ConnectionError, isHangUp, ReplyError } from '../connection/node-errors.js';
import type { Command, Reply } from '../connection/replies.js';
import type { Route } from '../connection/socket-options.js';
import { lookUntil } from '../connection/wait.js';
import { refusal, usageError } from '../errors/rct-error.js';
import { formatAddress, type Address } from '../topology/address.js';
import type { Role } from '../topology/cluster-nodes.js';
import { isGhost } from '../topology/presence.js';
import { nameOf, type ClusterNode, type Topology } from '../topology/topology.js';
import { isReport } from './report.js';
import { routeFor } from './route-for.js';

/** A busy node tells neither its ID nor its role. */
interface Callee {
  readonly node: string;
  readonly id: string | null;
  readonly role: Role | null;
}

/** What one node made of a command. */
export type NodeAnswer = Callee &
  (
    | { readonly ok: true; readonly reply: Reply }
    /** The server's error, or why the node gave no answer. */
    | { readonly ok: false; readonly error: string }
  );

const KILLS = ['SCRIPT KILL', 'FUNCTION KILL'];
const KILL_TAKES_MS = 2000;
const STREAMING = new Set(['MONITOR', 'SUBSCRIBE', 'PSUBSCRIBE', 'SSUBSCRIBE', 'SYNC', 'PSYNC']);

/** Refuses a command that would not give exactly one reply that rct can read. */
export function requireOneReply(command: Command): void {
  const name = commandName(command);
  const switchesProtocol = name === 'HELLO' && String(command[1]) === '3';
  if (!STREAMING.has(name) && name !== 'CLIENT REPLY' && !switchesProtocol) return;
  throw usageError(
    'unsupported-command',
    `${name} changes how a connection replies, and rct reads one plain reply from each node.`,
    'Run it on one node with redis-cli.',
  );
}

/** Every node, or those of one role. Entries under which no server will answer are left out. */
export function nodesToCall(topology: Topology, role?: Role): ClusterNode[] {
  const nodes = topology.nodes.filter((node) => !isGhost(node) && (!role || node.role === role));
  if (nodes.length > 0) return nodes;
  throw refusal('no-nodes', `The cluster has no ${role ?? 'node'}.`, 'Choose other nodes.');
}

/** Sends a command to all these nodes at once, and never twice. One failure stops no other. */
export async function callNodes(
  cluster: Cluster,
  nodes: readonly ClusterNode[],
  command: Command,
): Promise<NodeAnswer[]> {
  requireOneReply(command);
  const answers = await Promise.all(nodes.map((node) => callNode(cluster, node, command)));
  return excuseIdle(command, answers);
}

/** The commands that a server takes while a script holds it up. */
export function isTakenWhileBusy(command: Command): boolean {
  const name = commandName(command);
  if (name === 'SHUTDOWN') return command.some((word) => String(word).toUpperCase() === 'NOSAVE');
  return KILLS.includes(name) || name === 'FUNCTION STATS';
}

export async function busySeeds(cluster: Cluster): Promise<Address[]> {
  const answers = await Promise.all(cluster.seeds.map((seed) => cluster.probe(seed)));
  return cluster.seeds.filter((_, index) => {
    const answer = answers[index];
    return answer !== undefined && !isReport(answer) && answer.reason === 'busy';
  });
}

/** Busy seeds cannot list their peers. Those get the command only if it sets a seed free. */
export async function callFromBusySeeds(
  cluster: Cluster,
  seeds: readonly Address[],
  command: Command,
): Promise<NodeAnswer[]> {
  const called = await Promise.all(
    seeds.map(async (seed) => {
      const who = { node: formatAddress(seed), id: null, role: null };
      const answer = await send(
        who,
        unverified(cluster, routeFor(seed, undefined, cluster.options.map)),
        command,
      );
      if (!answer.ok || !KILLS.includes(commandName(command))) return answer;
      const freed = await lookUntil(() => cluster.probe(seed), isReport, KILL_TAKES_MS);
      return isReport(freed)
        ? { ...answer, id: freed.view.myself.id, role: freed.view.myself.role }
        : answer;
    }),
  );
  if (called.every(({ id }) => id === null)) return called;
  const rest = nodesToCall(await cluster.observe()).filter(
    (node) => !called.some((done) => done.id === node.id || done.node === nameOf(node)),
  );
  const others = await Promise.all(rest.map((node) => callNode(cluster, node, command)));
  return excuseIdle(command, [...called, ...others]);
}

/** Where some script was ended, it is no failure that the other nodes ran none. */
function excuseIdle(command: Command, answers: NodeAnswer[]): NodeAnswer[] {
  if (!KILLS.includes(commandName(command)) || !answers.some(({ ok }) => ok)) return answers;
  return answers.map((answer) => {
    if (answer.ok || !answer.error.startsWith('NOTBUSY')) return answer;
    const { error, ...who } = answer;
    return { ...who, ok: true, reply: Buffer.from(error) };
  });
}

async function callNode(
  cluster: Cluster,
  node: ClusterNode,
  command: Command,
): Promise<NodeAnswer> {
  const who = { node: nameOf(node), id: node.id, role: node.role };
  if (node.absence?.reason === 'busy' && isTakenWhileBusy(command)) {
    return send(who, unverified(cluster, cluster.routeTo(node.id)), command);
  }
  if (node.absence) return { ...who, ok: false, error: `not sent: it ${node.absence.detail}` };
  // SELECT, MULTI and the like must not outlive the call.
  return send(who, cluster.connect(node.id), command);
}

/** A busy server refuses CLUSTER MYID, so its address has to vouch for it. */
function unverified({ options }: Cluster, route: Route): NodeConnection {
  return new NodeConnection(route, options);
}

async function send(
  who: Callee,
  connection: NodeConnection,
  command: Command,
): Promise<NodeAnswer> {
  try {
    return { ...who, ok: true, reply: maskSecrets(command, await connection.send(command)) };
  } catch (error) {
    if (error instanceof ReplyError) return { ...who, ok: false, error: error.reply };
    if (!(error instanceof ConnectionError)) throw error;
    if (isHangUp(error) && commandName(command) === 'SHUTDOWN') {
      return { ...who, ok: true, reply: Buffer.from('OK') };
    }
    const fate = error.sent ? 'sent, and may have run' : 'not sent';
    return { ...who, ok: false, error: `${fate}: it ${error.detail}` };
  } finally {
    connection.close();
  }
}

/** Hides the passwords in a reply to CONFIG GET. One that is not set stays empty. */
export function maskSecrets(command: Command, reply: Reply): Reply {
  if (commandName(command) !== 'CONFIG GET' || !Array.isArray(reply)) return reply;
  return reply.map((item, index) => {
    const name = index % 2 === 1 ? reply[index - 1] : undefined;
    const isSecret = Buffer.isBuffer(name) && SECRET_SETTING.test(name.toString());
    return isSecret && Buffer.isBuffer(item) && item.length > 0 ? Buffer.from('***') : item;
  });
}
