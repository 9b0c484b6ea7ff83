import { journey } from '../support/journey.js';

describe('a random keyspace', () => journey('one program'));
