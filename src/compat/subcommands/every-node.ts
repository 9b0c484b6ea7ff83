import { isTerminal, print } from '../../cli/output.js';
import { describeCommand } from '../../connection/command-text.js';
import type { Argument, Command, Reply } from '../../connection/replies.js';
import { callNodes, isTakenWhileBusy, requireOneReply } from '../../cluster/call.js';
import { OPEN_GATE } from '../../operations/gate.js';
import { LEAST_TIMEOUT_MS, setNodeTimeout } from '../../operations/set-timeout.js';
import { describeAbsence } from '../../topology/presence.js';
import { nodeById } from '../../topology/topology.js';
import { misuse, readTime } from '../command-line.js';
import {
  addressOf,
  connected,
  exactWords,
  lockingOf,
  wrongWords,
  type Invocation,
} from '../invocation.js';
import { Roster } from '../roster.js';

const NEWLINE = Buffer.from('\n');

/** Succeeds whatever the nodes reply, as redis-cli does. */
export async function call(invocation: Invocation): Promise<boolean> {
  const { switches, words } = invocation;
  const address = addressOf(words[0] ?? wrongWords(invocation));
  return connected(invocation, address, async ({ cluster }) => {
    const command = await commandOf(invocation);
    requireOneReply(command);
    const roster = new Roster(await cluster.observe());
    const busy = roster.topology.nodes.filter(
      ({ absence }) => absence?.reason === 'busy' && isTakenWhileBusy(command),
    );
    const nodes = [...roster.nodes, ...busy].filter(
      ({ role }) =>
        !switches.has(role === 'primary' ? '--cluster-only-replicas' : '--cluster-only-masters'),
    );
    for (const node of roster.topology.nodes) {
      if (node.absence && !busy.includes(node))
        print(`*** ${describeAbsence(node)}, and is left out.`);
    }
    print(`>>> Calling ${describeCommand(command)}`);
    for (const answer of await callNodes(cluster, nodes, command)) {
      const name = answer.id ? roster.name(nodeById(roster.topology, answer.id)) : answer.node;
      const reply = rawReply(answer.ok ? answer.reply : new Error(answer.error));
      // Scripts parse these bytes. Only a terminal, which would act on some, gets them spelt out.
      if (isTerminal(process.stdout))
        print(`${name}: ${reply.toString().replaceAll('\r\n', '\n')}`);
      else process.stdout.write(Buffer.concat([Buffer.from(`${name}: `), reply, NEWLINE]));
    }
    return true;
  });
}

/** `-x` adds standard input as the last argument, and `-X TAG` puts it in the place of TAG. */
async function commandOf(invocation: Invocation): Promise<Command> {
  const { words, switches, values, answers } = invocation;
  const [, name = wrongWords(invocation), ...rest] = words;
  const args: Argument[] = rest;
  const tag = values.get('-X');
  if (tag !== undefined) {
    if (!rest.includes(tag))
      misuse("The tag that you gave to -X is not among the command's arguments.");
    args[rest.indexOf(tag)] = await answers.rest();
  } else if (switches.has('-x')) args.push(await answers.rest());
  return [name, ...args];
}

function rawReply(reply: Reply): Buffer {
  if (Buffer.isBuffer(reply)) return reply;
  if (reply instanceof Error) return Buffer.from(`${reply.message}\n`);
  if (!Array.isArray(reply)) return Buffer.from(reply === null ? '' : String(reply));
  return Buffer.concat(reply.flatMap((item) => [NEWLINE, rawReply(item)]).slice(1));
}

/** Succeeds even where nodes fail, as redis-cli does. */
export function setTimeout(invocation: Invocation): Promise<boolean> {
  const [address, text = ''] = exactWords(invocation, 2);
  const milliseconds = readTime(text, 'The timeout');
  if (milliseconds < LEAST_TIMEOUT_MS)
    misuse(`The timeout must be at least ${LEAST_TIMEOUT_MS} milliseconds.`);
  return connected(invocation, addressOf(address), async (session) => {
    print('>>> Reconfiguring node timeout in every cluster node...');
    const gate = { ...lockingOf(invocation), ...OPEN_GATE };
    const { results } = await setNodeTimeout(session, milliseconds, gate);
    for (const { node, error } of results) {
      print(
        error === undefined
          ? `*** New timeout set for ${node}`
          : `ERR setting node-timeout for ${node}: ${error}`,
      );
    }
    const failed = results.filter(({ ok }) => !ok).length;
    print(`>>> New node timeout set. ${results.length - failed} OK, ${failed} ERR.`);
    return true;
  });
}
