import { readlinkSync } from 'node:fs';
import { execa } from 'execa';
import { findServer } from '../../src/sandbox/find-server.js';
import type { Address } from '../../src/topology/address.js';
import { onCleanup } from './cleanup.js';
import type { TestNode } from './node.js';

/**
 * - `both`: no packet passes between the two sides.
 * - `packets`: nothing that the first side sends arrives. It still hears the other side, for as long
 *   as TCP goes on without acknowledgements.
 * - `dialling`: the connections that the first side opens are dead, and the other side's work.
 */
export type Cut = 'both' | 'packets' | 'dialling';

// Test processes share the namespace, and a cut is by address, so each has a network of its own.
const NETWORK = `127.${1 + (Math.floor(process.pid / 256) % 250)}.${process.pid % 256}`;

let cuts = 0;

/** Why this process cannot cut the network, or undefined if it can. */
export function whyNoPartitions() {
  const { RCT_TEST_NAMESPACE: made, RCT_TEST_NO_NAMESPACE: reason } = process.env;
  if (reason) return `no network namespace with nftables can be made: ${reason.split('\n')[0]}`;
  if (made && made === readlinkSync('/proc/self/ns/net')) return undefined;
  return 'this run was not started by test/support/isolated.sh';
}

/**
 * An address for each node, and the setting that makes a node dial from it. rct and the test dial
 * from 127.0.0.1, so no cut keeps them from a node. Nor does one stop MIGRATE, which never binds.
 */
export async function ownAddresses(amount: number) {
  const { stdout } = await execa(await findServer(), ['--version']);
  // Redis 6 has no such setting, and dials from the first address that it listens on.
  const hasSetting = !/ v=6\./.test(stdout);
  return {
    hosts: Array.from({ length: amount }, (_, index) => `${NETWORK}.${index + 1}`),
    config: ({ host }: Address) => ({
      'bind-source-addr': hasSetting ? host : undefined,
      // A server takes any address but 127.0.0.1 for another machine. It listens on loopback only.
      'protected-mode': 'no',
    }),
  };
}

/** Drops packets between two groups of nodes until `heal`, or until the test ends. */
export async function partition(first: TestNode[], second: TestNode[], cut: Cut = 'both') {
  const between = (from: TestNode[], to: TestNode[]) =>
    `ip saddr ${setOf(from.map(({ host }) => host))} ip daddr ${setOf(to.map(({ host }) => host))}`;
  const listening = setOf(second.flatMap(({ port }) => [port, port + 10000]));
  const matches = {
    both: [between(first, second), between(second, first)],
    packets: [between(first, second)],
    dialling: [`${between(first, second)} tcp dport ${listening}`],
  }[cut];
  const table = `table ip cut_${process.pid}_${++cuts}`;
  const rules = matches.map((match) => `${match} drop;`).join(' ');
  // On the way in, since a sender is told of a packet that is dropped on the way out.
  await nft(`${table} { chain input { type filter hook input priority 0; ${rules} }; }`);
  let healed: Promise<unknown> | undefined;
  const heal = () => (healed ??= nft(`delete ${table}`));
  onCleanup(heal);
  return { heal };
}

function setOf(items: (string | number)[]) {
  return `{ ${[...new Set(items)].join(', ')} }`;
}

function nft(input: string) {
  const reason = whyNoPartitions();
  if (reason) throw new Error(`refusing to set a firewall rule: ${reason}`);
  return execa('nft', ['-f', '-'], { input: `${input}\n` });
}
