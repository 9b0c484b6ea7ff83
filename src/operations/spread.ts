import { planSpread } from '../planning/spread/spread.js';
import type { Change } from './change.js';

export function spread(): Change {
  return { operation: 'spread', plan: planSpread };
}
