import { expect } from 'chai';
import { epochLaggard } from '../../src/migration/epoch-rule.js';
import { Pacer } from '../../src/migration/key-by-key/pacer.js';
import { parseServerInfo } from '../../src/topology/server-info.js';
import { readsDumpsOf } from '../../src/topology/server-traits.js';
import { fakeTopology, idOf } from '../support/fake-topology.js';

describe('the epoch rule', () => {
  function laggard(
    epochs: [source: number, target: number, third: number],
    known: number,
    dead = false,
  ) {
    const topology = fakeTopology(
      ['source', 'target', 'third'].map((name, i) => ({
        name,
        epoch: epochs[i],
        dead: dead && i === 2,
      })),
    );
    const [source, target] = ['source', 'target'].map(
      (n) => topology.byId.get(idOf(n))!.report!.view,
    );
    return epochLaggard({ source, target }, known);
  }

  it("holds a handover until the target has heard the source's epoch", () => {
    expect(laggard([9, 2, 3], 8)).to.equal(idOf('target'));
    expect(laggard([9, 2, 3], NaN)).to.equal(idOf('target'));
    expect(laggard([9, 2, 3], 9)).to.equal(undefined);
  });

  it('holds it while the source may still raise its epoch to break a tie', () => {
    expect(laggard([9, 9, 3], 9)).to.equal(idOf('target'));
    expect(laggard([9, 2, 9], 9)).to.equal(idOf('third'));
    expect(laggard([9, 2, 9], 9, true)).to.equal(undefined);
  });
});

describe('the pacer', () => {
  const settledBudget = (msPerKey: number) => {
    const pacer = new Pacer();
    pacer.recordTrip(0.2);
    for (let n = 0; n < 50; n++) pacer.recordBurst(pacer.budget, 0.2 + pacer.budget * msPerKey);
    return pacer.budget;
  };

  it('sizes bursts by how long the source takes', () => {
    for (const msPerKey of [0.002, 0.01]) {
      expect(settledBudget(msPerKey) * msPerKey).to.be.within(1, 2);
    }
  });

  it('rests when the source stays slow, but not for one slow trip', () => {
    const pacer = new Pacer();
    const rests = [1, 60, 1, 60, 60, 1].map((ms) => pacer.recordTrip(ms) > 0);
    expect(rests).to.eql([false, false, false, false, true, false]);
  });
});

describe('DUMP formats', () => {
  const server = (name: string) => parseServerInfo(name.replace(' ', '_version:'));
  const cases: [string, string, boolean][] = [
    ['redis 6.0.16', 'redis 7.0.15', true],
    ['redis 7.0.15', 'redis 6.2.0', false],
    ['redis 8.0.2', 'redis 7.4.0', true],
    ['redis 8.8.0', 'redis 8.6.3', false],
    ['redis 7.2.4', 'valkey 8.1.1', true],
    ['valkey 8.1.1', 'redis 8.0.2', true],
    ['redis 8.0.2', 'valkey 9.1.2', false],
    ['valkey 9.1.2', 'valkey 8.1.1', false],
  ];
  for (const [from, to, crosses] of cases) {
    it(`${crosses ? 'cross' : 'do not cross'} from ${from} to ${to}`, () => {
      expect(readsDumpsOf(server(to), server(from))).to.equal(crosses);
    });
  }
});
