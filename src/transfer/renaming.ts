import { refusal } from '../errors/rct-error.js';
import type { HashingPolicy } from '../formats/hashing-policy.js';
import { keyStoredAs, MAX_KEY_BYTES, storedName, storedPattern } from '../formats/stored-names.js';
import { count, formatNumber, listOf, quoteBytes } from '../text/wording.js';
import type { Transfer } from './job.js';

const EXAMPLES = 3;

/** Why a key of the source has no name in the cluster. */
const OBSTACLES = {
  'no-rule': {
    code: 'no-rule-matches',
    reason: 'matches no rule of the hashing policy',
    lead: 'No rule of the hashing policy matches',
    remedy:
      'Rules match from the start of a key. To catch all others, end the policy with (?<tag>.*)',
  },
  'too-long': {
    code: 'key-too-long',
    reason: 'has too long a name for a hashing policy',
    lead: `A hashing policy takes names of up to ${formatNumber(MAX_KEY_BYTES)} bytes, which rules out`,
    remedy: 'Rename those keys at the source, or leave them out with --match.',
  },
  stray: {
    code: 'policy-mismatch',
    reason: "was not stored under the source's hashing policy",
    lead: "The source's hashing policy does not match the stored name of",
    remedy:
      'Check the file of --from-policy. If it is right, rename or delete those keys at the source, or leave them out with --match.',
  },
} as const;

type Obstacle = keyof typeof OBSTACLES;
type Policies = Pick<Transfer, 'policy' | 'fromPolicy'>;

export function isRenaming({ policy, fromPolicy }: Policies): boolean {
  return policy !== undefined || fromPolicy !== undefined;
}

/** `--match` is about keys as the application knows them. */
export function patternAtSource({ match, fromPolicy }: Transfer): Buffer | string | undefined {
  return match !== undefined && fromPolicy ? storedPattern(Buffer.from(match)) : match;
}

/**
 * Gives each key of the source its name in the cluster. No two get the same one: a policy stores a
 * key under exactly one name, and a name with any other prefix is left where it is.
 */
export class Renaming {
  private readonly names = new WeakMap<Buffer, Buffer>();
  private readonly policy?: HashingPolicy;
  private readonly fromPolicy?: HashingPolicy;

  constructor({ policy, fromPolicy }: Policies) {
    this.policy = policy;
    this.fromPolicy = fromPolicy;
  }

  /** Gives the keys that have a name in the cluster, and reports each of the others. */
  admit(keys: Buffer[], report: (key: Buffer, obstacle: Obstacle) => void): Buffer[] {
    if (!this.policy && !this.fromPolicy) return keys;
    return keys.filter((key) => {
      const name = this.find(key);
      if (typeof name === 'string') report(key, name);
      else this.names.set(key, name);
      return typeof name !== 'string';
    });
  }

  /** For a key that was admitted. */
  nameOf(key: Buffer): Buffer {
    if (!this.policy && !this.fromPolicy) return key;
    const name = this.names.get(key) ?? this.find(key);
    if (typeof name === 'string') throw new Error('a key without a name was admitted');
    return name;
  }

  /** The same thing under its name in the cluster. */
  renamed<T extends { readonly key: Buffer }>(item: T): T {
    const key = this.nameOf(item.key);
    return key === item.key ? item : { ...item, key };
  }

  private find(name: Buffer): Buffer | Obstacle {
    const key = this.fromPolicy ? keyStoredAs(this.fromPolicy, name) : name;
    if (!key) return 'stray';
    return this.policy ? storedName(this.policy, key) : key;
  }
}

export function describeObstacle(obstacle: Obstacle): string {
  return OBSTACLES[obstacle].reason;
}

/** The keys that a plan found to have no name in the cluster. */
export class NamelessKeys {
  private readonly found = new Map<Obstacle, { amount: number; examples: string[] }>();

  add(key: Buffer, obstacle: Obstacle): void {
    const entry = this.found.get(obstacle) ?? { amount: 0, examples: [] };
    this.found.set(obstacle, entry);
    if (entry.amount++ < EXAMPLES) entry.examples.push(quoteBytes(key, 60));
  }

  requireNone(): void {
    for (const [obstacle, { amount, examples }] of this.found) {
      const { code, lead, remedy } = OBSTACLES[obstacle];
      const which = `${amount > examples.length ? ', such as' : ':'} ${listOf(examples)}`;
      throw refusal(code, `${lead} ${count(amount, 'key')} of the source${which}.`, remedy);
    }
  }
}
