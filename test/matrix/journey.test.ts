import { journey } from '../support/journey.js';

// scripts/matrix.sh gives a line of NAME=PROGRAM for each.
for (const line of process.env.RCT_DESTINATIONS?.split('\n').filter(Boolean) ?? []) {
  const [name, to] = line.split(/=(.*)/);
  describe(`a random keyspace, from ${name},`, () =>
    journey(name, { from: process.env.RCT_SERVER, to }));
}
