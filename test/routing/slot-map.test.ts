import { expect } from 'chai';
import fc from 'fast-check';
import { chooseSuccessor } from '../../src/routing/same-cluster.js';
import { parseRedirect, SlotMap } from '../../src/routing/slot-map.js';
import { parseClusterNodes } from '../../src/topology/cluster-nodes.js';

/** Each node is a letter and its slots, as in `a 0-99`. The first gives the view. */
function viewOf(...nodes: string[]) {
  const lines = nodes.map((node, index) => {
    const [name, slots = ''] = node.split(' ');
    const flags = index === 0 ? 'myself,master' : 'master';
    const endpoint = `10.0.0.${name.charCodeAt(0)}:7000@17000,${name}.test`;
    return `${name.repeat(40)} ${endpoint} ${flags} - 0 0 1 connected ${slots}`;
  });
  return parseClusterNodes(lines.join('\n'));
}

describe('redirects', () => {
  const map = new SlotMap(viewOf('a 0-99', 'b 100-16383'));
  const target = (reply: string) => map.nodeAt(parseRedirect(reply)!, 'a'.repeat(40))?.id[0];

  it('name a member by IP, by hostname or by port alone, and never a stranger', () => {
    expect(target('MOVED 100 10.0.0.98:7000')).to.equal('b');
    expect(target('ASK 100 B.test:7000')).to.equal('b');
    expect(target('MOVED 100 :7000')).to.equal('a');
    expect(target('MOVED 100 10.0.0.1:7000')).to.equal(undefined);
    expect(parseRedirect('ASK 1 ::1:7000')).to.include({ type: 'ask', host: '::1', port: 7000 });
  });

  it('are read from any text without a crash', () => {
    const text = fc.string({ unit: fc.constantFrom(...'19 :[]?%.a') });
    fc.assert(
      fc.property(fc.nat(20_000), text, (slot, rest) => {
        expect(parseRedirect(`MOVED ${slot} ${rest}:1`)?.slot ?? 0).to.be.below(16384);
      }),
    );
  });
});

describe('the view to follow after members have left', () => {
  const known = new SlotMap(viewOf('a 0-99', 'b 100-199', 'c 200-16383')).byId;

  it('is that of those who stayed, even where they are the fewer', () => {
    const [stayed, left] = [viewOf('a 0-16383'), viewOf('b', 'c 0-9', 'x 10-16383')];
    expect(chooseSuccessor([left, stayed], known)).to.equal(stayed);
  });

  it('may have gained members meanwhile', () => {
    const grown = viewOf('a 0-99', 'b 100-199', 'x 200-16383');
    expect(chooseSuccessor([viewOf('c'), grown], known)).to.equal(grown);
  });

  it('is none when only a leaver answers', () => {
    expect(chooseSuccessor([viewOf('a')], known)).to.equal(undefined);
    expect(chooseSuccessor([viewOf('a 0-99', 'x 100-16383')], known)).to.equal(undefined);
  });
});
