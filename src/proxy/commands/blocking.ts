import { withFixedIds, withTimeLeft } from '../../routing/blocking.js';
import type { Client } from '../client/client.js';
import { contentOf, strings } from '../resp/frames.js';
import { elementsOf } from '../resp/reply-framer.js';
import { commandOf, type Call } from './call.js';

/** Runs a command that may block, on a link of the client's own. */
export async function block(client: Client, call: Call, slot: number): Promise<Buffer> {
  const { keys, info, args } = call;
  const command = await withFixedIds(commandOf(args), async (key) => {
    const frame = strings(['XREVRANGE', key, '+', '-', 'COUNT', 1]);
    const reply = await client.ask({ frame, slot, writes: false, traits: { needsPrimary: true } });
    if (reply[0] !== '*'.charCodeAt(0)) return undefined;
    return elementsOf(reply).map((message) => elementsOf(message).slice(0, 1).map(contentOf));
  });
  const traits = {
    keys,
    needsPrimary: true,
    needsOwnLink: true,
    afterBlocking: (blockedMs: number) => strings(withTimeLeft(command, blockedMs)),
  };
  return client.ask({ frame: strings(command), slot, writes: !info.flags.has('readonly'), traits });
}
