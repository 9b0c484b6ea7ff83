import type { NodeConnection } from '../connection/node-connection.js';
import type { HashingPolicy } from '../formats/hashing-policy.js';
import type { SlotSet } from '../topology/slots.js';
import type { Topology } from '../topology/topology.js';
import type { Session } from '../cluster/session.js';

export const CONFLICT_RULES = ['fail', 'skip', 'replace'] as const;

/** What to do about a name that the cluster holds with another value. */
export type ConflictRule = (typeof CONFLICT_RULES)[number];

/** Opens a further connection to one server, with a database selected. */
export type Connect = (database: number) => NodeConnection;

/** One server's worth of keys: a standalone server, a shard, or a file of a backup. */
export interface SourcePart {
  readonly name: string;
  /** Keys in other slots are stranded: no client of the source could see them. */
  readonly slots?: SlotSet;
  /** The server, and the connections to it, are good only until the work ends. */
  use<T>(work: (connect: Connect) => Promise<T>): Promise<T>;
}

export interface Source {
  readonly name: string;
  readonly parts: readonly SourcePart[];
  /** The memory that all its keys take, where that is known without a look at each. */
  readonly bytes?: number;
  /** Asked for when every part has been used once. */
  warnings?(): string[];
  /** Throws if the source has changed in a way that may have hidden keys. */
  confirm?(): Promise<void>;
  close?(): void;
}

/** An import or a restore, as far as they differ. */
export interface Transfer {
  readonly operation: 'import' | 'restore';
  readonly onConflict: ConflictRule;
  readonly match?: string;
  readonly move?: boolean;
  /** The hashing policies under which the cluster is to store the keys, and the source does. */
  readonly policy?: HashingPolicy;
  readonly fromPolicy?: HashingPolicy;
  /** The one database to read, into database 0. Without it, each goes to its own number. */
  readonly database?: number;
  openSource(session: Session, target: Topology): Promise<Source>;
}

/** Something that keys of one type have, and that cannot reach the cluster. */
export interface Loss {
  /** A stream is copied without its `idempotence`. A key with any of the others is not copied. */
  readonly kind: 'field-expiry' | 'module-type' | 'too-large' | 'over-limit' | 'idempotence';
  readonly type: string;
  readonly keys: number;
  /** The first few, quoted as redis-cli reads them. */
  readonly examples: readonly string[];
}

/** What a transfer will do, for the person who must agree to it. */
export interface TransferPlan {
  readonly operation: Transfer['operation'];
  readonly source: string;
  readonly target: string;
  readonly keys: number;
  /** An estimate of the memory that they take. */
  readonly bytes: number;
  /** How many of their names the cluster holds already. */
  readonly existingKeys: number;
  readonly onConflict: ConflictRule;
  readonly match?: string;
  readonly move: boolean;
  /** The rules of each hashing policy that was given. */
  readonly policy?: readonly string[];
  readonly fromPolicy?: readonly string[];
  /** The function libraries to load, and those among them that replace other code. */
  readonly libraries: readonly string[];
  readonly replacedLibraries: readonly string[];
  /** Databases of the source that hold keys and are not copied. */
  readonly otherDatabases: readonly { readonly database: number; readonly keys: number }[];
  /** Each has a sentence among the warnings too. */
  readonly losses: readonly Loss[];
  readonly warnings: readonly string[];
}
