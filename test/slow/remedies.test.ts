import { expect } from 'chai';
import { SEVERITIES, type FindingCode } from '../../src/diagnosis/finding.js';
import { startClusterFor } from '../support/acl.js';
import type { TestCluster } from '../support/cluster.js';
import { expectFinding } from '../support/remedies.js';
import { testRemedies, TROUBLES } from '../support/troubles.js';

const CODES = Object.keys(SEVERITIES) as FindingCode[];

describe('the remedy of each finding', function () {
  // After a failure, each later test would wait in vain for the cluster that they share.
  this.bail(true);
  let cluster: TestCluster;
  before(async () => ({ cluster } = await startClusterFor('check', { replicas: 1 })));

  it('has a test', () => {
    expect(CODES.filter((code) => Object.keys(TROUBLES[code] ?? {}).length === 0)).to.deep.equal(
      [],
    );
  });

  testRemedies(CODES, async () => {
    const { shards } = await cluster.becomesHealthy();
    const primaries = shards.map(({ primary }) => cluster.node(primary.id));
    return {
      cluster,
      primaries,
      replicas: shards.map(({ replicas }) => cluster.node(replicas[0].id)),
      found: (code, operator) => expectFinding(code, { seeds: [primaries[0]], ...operator }),
    };
  });
});
