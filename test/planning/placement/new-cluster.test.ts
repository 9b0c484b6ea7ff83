import { expect } from 'chai';
import fc from 'fast-check';
import { crowding, type Placed } from '../../../src/planning/placement/crowding.js';
import { placeCluster } from '../../../src/planning/placement/new-cluster.js';
import { splitSlots } from '../../../src/planning/shares.js';
import { SlotSet } from '../../../src/topology/slots.js';

const nodesOn = (hosts: (string | number)[], zones: (number | undefined)[] = []): Placed[] =>
  hosts.map((host, port) => ({
    address: { host: `h${host}`, port },
    zone: zones[port]?.toString(),
  }));

const portsOf = (nodes: Placed[], shards: number) =>
  placeCluster(nodes, shards).map(({ primary, replicas }) =>
    [primary, ...replicas].map((node) => node.address.port),
  );

/** Pairs that share a zone, then pairs that share a host, counted without the code under test. */
function pairs(group: readonly Placed[]) {
  const domain = (node: Placed) => node.zone ?? node.address.host;
  return group
    .flatMap((a, index) => group.slice(index + 1).map((b) => [a, b]))
    .map(([a, b]) => 1000 * +(domain(a) === domain(b)) + +(a.address.host === b.address.host))
    .reduce((sum, cost) => sum + cost, 0);
}

/** The lowest score of all ways to make shards whose sizes differ by at most one. */
function bruteForce(nodes: Placed[], shards: number) {
  const groups: Placed[][] = Array.from({ length: shards }, () => []);
  const [least, most] = [Math.floor, Math.ceil].map((round) => round(nodes.length / shards));
  let best = Infinity;
  (function place(index: number) {
    if (index === nodes.length) {
      if (groups.some((group) => group.length < least)) return;
      best = Math.min(
        best,
        groups.reduce((sum, group) => sum + pairs(group), 0),
      );
      return;
    }
    for (const group of groups) {
      if (group.length === most) continue;
      group.push(nodes[index]);
      place(index + 1);
      group.pop();
      if (group.length === 0) break;
    }
  })(0);
  return best;
}

function subsets<T>(items: T[], size: number): T[][] {
  if (size === 0) return [[]];
  return items.flatMap((item, index) =>
    subsets(items.slice(index + 1), size - 1).map((rest) => [item, ...rest]),
  );
}

const cases = (zoning: ('none' | 'by-host' | 'by-node')[], maxLength: number) =>
  fc
    .record({
      spots: fc.array(fc.tuple(fc.nat(4), fc.nat(2)), { minLength: 1, maxLength, size: 'max' }),
      zoning: fc.constantFrom(...zoning),
      replicas: fc.nat(3),
    })
    .map(({ spots, zoning, replicas }) => ({
      nodes: nodesOn(
        spots.map(([host]) => host),
        spots.map(
          ([host, zone]) => ({ none: undefined, 'by-host': host % 3, 'by-node': zone })[zoning],
        ),
      ),
      shards: Math.max(1, Math.floor(spots.length / (replicas + 1))),
    }));

describe('placing a new cluster', () => {
  it('uses each node once, in shards of even size, with the best score that brute force finds', () => {
    fc.assert(
      fc.property(cases(['none', 'by-host', 'by-node'], 9), ({ nodes, shards }) => {
        const groups = placeCluster(nodes, shards).map((s) => [s.primary, ...s.replicas]);
        const sizes = groups.map((group) => group.length);
        expect(groups).to.have.length(shards);
        expect(groups.flat()).to.have.members(nodes);
        expect(Math.max(...sizes) - Math.min(...sizes)).to.be.at.most(1);
        expect(groups.reduce((sum, g) => sum + pairs(g), 0)).to.equal(bruteForce(nodes, shards));
      }),
      { numRuns: 300 },
    );
  });

  it('spreads the primaries as well as any choice of primaries could', () => {
    fc.assert(
      fc.property(cases(['none', 'by-host'], 10), ({ nodes, shards }) => {
        const primaries = placeCluster(nodes, shards).map(({ primary }) => primary);
        expect(pairs(primaries)).to.equal(Math.min(...subsets(nodes, shards).map(pairs)));
      }),
      { numRuns: 200 },
    );
  });

  it("gives redis-cli's layout where nothing is better", () => {
    expect(portsOf(nodesOn([1, 1, 1, 1, 1, 1]), 3).join(' ')).to.equal('0,4 1,5 2,3');
    expect(portsOf(nodesOn([1, 1, 2, 2, 3, 3]), 3).join(' ')).to.equal('0,3 2,5 4,1');
  });

  it('separates every shard of 1,000 nodes, and does so alike each time', () => {
    const hosts = Array.from({ length: 1000 }, (_, index) => Math.floor(index / 10));
    const nodes = nodesOn(
      hosts,
      hosts.map((host) => (host < 50 ? 0 : 1 + (host % 2))),
    );
    const layout = placeCluster(nodes, 500);
    expect(layout.filter((s) => crowding([s.primary, ...s.replicas]) > 0)).to.be.empty;
    expect(placeCluster(nodes, 500)).to.deep.equal(layout);
  });
});

describe('splitting the slots', () => {
  it("gives redis-cli's ranges", () => {
    expect(splitSlots(3).join(' ')).to.equal('0-5460 5461-10922 10923-16383');
    expect(splitSlots(5).map(({ ranges }) => ranges[0][1])).to.eql([
      3276, 6553, 9829, 13106, 16383,
    ]);
  });

  it('gives each slot to one shard, and each shard a slot', () => {
    fc.assert(
      fc.property(fc.integer({ min: 1, max: 16384 }), (shards) => {
        const shares = splitSlots(shards);
        expect(shares.every(({ size }) => size > 0)).to.equal(true);
        expect(shares.reduce((sum, { size }) => sum + size, 0)).to.equal(16384);
        expect(SlotSet.union(shares).equals(SlotSet.all)).to.equal(true);
      }),
      { numRuns: 30 },
    );
  });
});
