import { expect } from 'chai';
import { asList, type Command } from '../../src/connection/replies.js';
import { formatAddress } from '../../src/topology/address.js';
import { rctExits } from '../support/cli.js';
import { startCluster } from '../support/cluster.js';
import { startNode, type TestNode } from '../support/node.js';
import { startRelay } from '../support/relay.js';

const KEY = 'restless';
const EXPIRES_AT = 4102444800000;
// Together they are too large for one command.
const ITEMS = Array.from({ length: 90 }, (_, n) => `${n}`.padEnd(64 * 1024, 'x'));
const PIECE = '\r\nLRANGE\r\n';
const FIRST_PIECE = `${PIECE}$${KEY.length}\r\n${KEY}\r\n$1\r\n0\r\n`;

/** It keeps the length, so only a watch can tell. A copy in pieces would repeat an item. */
const ROTATE: Command = ['RPOPLPUSH', KEY, KEY];

async function itemsAt(node: TestNode) {
  const items = asList(await node.call('LRANGE', KEY, 0, -1)).map(String);
  return items.map((item) => ITEMS.indexOf(item));
}

describe('rct import of a large key that keeps changing', () => {
  let source: TestNode;
  let target: TestNode;

  before(async () => {
    source = await startNode({ standalone: true });
    [target] = (await startCluster({ shards: 1 })).primaries;
  });

  beforeEach(async () => {
    await target.call('FLUSHALL');
    await source.connection.batch([
      ['FLUSHALL'],
      ['RPUSH', KEY, ...ITEMS],
      ['PEXPIREAT', KEY, EXPIRES_AT],
    ]);
  });

  /** Rotates the list before rct reads each piece of it, and then shows `also` the request. */
  async function importRestless(
    code: number,
    flags: string[] = [],
    also?: (request: Buffer, tries: number) => unknown,
  ) {
    const relay = await startRelay(source.server.address);
    let [tries, copied] = [0, false];
    relay.onRequest = async (request) => {
      // What is read after the first attempt to delete is read to compare it.
      copied ||= request.includes('sha1hex');
      if (!copied && request.includes(FIRST_PIECE)) tries++;
      if (!copied && request.includes(PIECE)) await source.call(...ROTATE);
      await also?.(request, tries);
    };
    const from = ['--from', formatAddress(relay.address)];
    const args = ['import', target.address, ...from, '--yes', '--json', ...flags];
    const { json } = await rctExits(code, args);
    expect(tries, 'tries in pieces').to.equal(2);
    return json;
  }

  const keysAtTarget = async () => asList(await target.call('KEYS', '*')).map(String);

  it('sends it as one payload after two tries, with its expiry time, and leaves no draft', async () => {
    const { counts } = await importRestless(0);
    expect(counts).to.include({ copied: 1, problems: 0 });
    expect(await itemsAt(target)).to.eql(await itemsAt(source));
    expect(await target.number('PTTL', KEY)).to.be.closeTo(EXPIRES_AT - Date.now(), 600_000);
    expect(await keysAtTarget()).to.eql([KEY]);
  });

  it('deletes it under --move once that payload has arrived', async () => {
    let last: number[] = [];
    const { counts } = await importRestless(0, ['--move'], async (request) => {
      if (request.includes(PIECE)) last = await itemsAt(source);
    });
    expect(counts).to.include({ copied: 1, deleted: 1, problems: 0 });
    expect(await itemsAt(target)).to.eql(last);
    expect(await source.number('DBSIZE')).to.equal(0);
  });

  it('leaves it at the source under --move if it changes after that payload too', async () => {
    const { counts, problems } = await importRestless(1, ['--move'], async (request) => {
      if (request.includes('sha1hex')) await source.call('RPUSH', KEY, 'late');
    });
    expect(counts).to.include({ copied: 1, deleted: 0, problems: 1 });
    expect(problems[0].reason).to.include('changed at the source');
    expect(await itemsAt(target)).to.eql((await itemsAt(source)).slice(0, -1));
  });

  it('counts it as vanished if it is deleted during the last try', async () => {
    const { counts } = await importRestless(0, [], async (_, tries) => {
      if (tries === 2) await source.call('DEL', KEY);
    });
    expect(counts).to.include({ copied: 0, vanished: 1, problems: 0 });
    expect(await keysAtTarget()).to.be.empty;
  });

  it('names it, and deletes nothing, if it has grown too large for one payload', async () => {
    const { status, counts, problems } = await importRestless(
      1,
      ['--move'],
      async (request, tries) => {
        if (tries < 2 || !request.includes('\r\nLLEN\r\n')) return;
        await source.connection.batch([
          ['DEL', KEY],
          ['SETRANGE', KEY, 256 * 1024 * 1024, 'end'],
        ]);
      },
    );
    expect(status).to.equal('incomplete');
    expect(counts).to.include({ copied: 0, deleted: 0 });
    expect(problems).to.eql([
      { kind: 'key', name: `"${KEY}"`, reason: 'kept changing while it was read' },
    ]);
    expect(await keysAtTarget()).to.be.empty;
    expect(await source.number('EXISTS', KEY)).to.equal(1);
  });
});
