import type { ReachableNode } from '../topology.js';

/** Why a primary answers writes with an error. */
export type WriteRefusal =
  | { readonly why: 'min-replicas'; readonly needed: number; readonly good: number }
  | { readonly why: 'snapshot-failed' | 'append-failed' | 'out-of-memory' };

/** Why a primary would not let a replica copy it. */
export type LoginTrouble =
  'no-password' | 'wrong-password' | 'needless-password' | 'no-user' | 'no-permission';

/** One way in which `node` would fail to keep keys. `peer` is the node that they come from. */
export type Unfitness = { readonly node: ReachableNode } & (
  | ({ readonly kind: 'writes-refused' } & WriteRefusal)
  | { readonly kind: 'no-room'; readonly freeBytes: number; readonly neededBytes: number }
  | ({ readonly peer: ReachableNode } & Mismatch)
  | { readonly kind: 'missing-command'; readonly command: string; readonly peer?: ReachableNode }
  | { readonly kind: 'never-elected' }
);

type Mismatch =
  | { readonly kind: 'unreadable-format' }
  | { readonly kind: 'missing-module' | 'older-module'; readonly module: string }
  | { readonly kind: 'missing-database'; readonly database: number }
  | { readonly kind: 'cannot-log-in'; readonly why: LoginTrouble; readonly user: string }
  | { readonly kind: 'incomplete-copy'; readonly missingKeys: number };
