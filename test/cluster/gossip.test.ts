import { expect } from 'chai';
import { hasSteadyLink } from '../../src/cluster/gossip.js';
import { reachableNodes } from '../../src/topology/topology.js';
import { fakeReplies, idOf, topologyFromReplies } from '../support/fake-topology.js';

function isSteady(edit: (view: string) => string) {
  const [first, second] = fakeReplies([
    { name: 'a', host: 'h1' },
    { name: 'b', host: 'h2' },
  ]);
  const [a, b] = reachableNodes(
    topologyFromReplies([{ ...first, nodesText: edit(first.nodesText) }, second]),
  );
  return hasSteadyLink(a, b);
}

describe('a link that a request for votes can rely on', () => {
  const meeting = (port: number) =>
    `${idOf('made up')} h2:${port}@${port + 10000} handshake - 0 0 0 connected\n`;

  it('is connected, whoever else is being met', () => {
    expect(isSteady((view) => view + meeting(7005))).to.equal(true);
    expect(isSteady((view) => view.replace('2 connected', '2 disconnected'))).to.equal(false);
  });

  it('is not one that a MEET is about to replace', () => {
    expect(isSteady((view) => view + meeting(7001))).to.equal(false);
  });
});
