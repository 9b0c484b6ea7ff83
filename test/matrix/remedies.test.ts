import { testRemedies, type Shared } from '../support/troubles.js';

// These start clusters of their own.
describe('the remedies of findings that need certain servers', () => {
  testRemedies(['version-drift', 'migration-running'], async () => ({}) as Shared);
});
