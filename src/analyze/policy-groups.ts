import { highest } from '../collections/ranking.js';
import { addTo, sumOf } from '../collections/totals.js';
import type { HashingPolicy } from '../formats/hashing-policy.js';
import { keySlot } from '../topology/key-slot.js';

const MAX_GROUPS = 250_000;
const EXAMPLES = 3;

/** Keys that share a tag under the policy, and lie in several slots under standard hashing. */
export interface SplitGroup {
  readonly tag: Buffer;
  readonly database: number;
  readonly keys: number;
  readonly standardSlots: number;
  /** A few of them, each from another slot. */
  readonly examples: readonly Buffer[];
}

export interface PolicyAudit {
  readonly keys: number;
  readonly rules: readonly {
    readonly rule: number;
    readonly pattern: string;
    readonly keys: number;
  }[];
  readonly unmatchedKeys: number;
  readonly unmatchedExamples: readonly Buffer[];
  readonly splitGroupCount: number;
  readonly splitKeys: number;
  /** The largest. */
  readonly splitGroups: readonly SplitGroup[];
  /** False if there were too many groups to follow. The counts of splits are then lower bounds. */
  readonly complete: boolean;
}

// Text, one character a byte: a Buffer would keep the whole reply that it came in alive.
interface Group {
  keys: number;
  readonly slots: Set<number>;
  readonly examples: string[];
}

/**
 * Finds the groups that would split, in two passes over the keys. A group can split only if it has
 * a misplaced key: one whose standard slot is not the slot of its tag. So the first pass keeps those
 * alone, which are few where the two hashings mostly agree, and the second adds their companions.
 */
export class PolicyGroups {
  private readonly groups = new Map<string, Group>();
  private readonly slotsOfGroups = new Set<number>();
  private readonly keysByRule = new Map<number, number>();
  private readonly unmatched: Buffer[] = [];
  private unmatchedKeys = 0;
  private keys = 0;
  private misplaced = 0;
  private complete = true;

  constructor(
    private readonly policy: HashingPolicy,
    private readonly maxGroups = MAX_GROUPS,
  ) {}

  get needsSecondPass(): boolean {
    return this.misplaced > 0 && this.misplaced + this.unmatchedKeys < this.keys;
  }

  firstPass(key: Buffer, database: number): void {
    this.keys++;
    const match = this.policy.match(key);
    if (!match) {
      if (this.unmatchedKeys++ < EXAMPLES) this.unmatched.push(Buffer.from(key));
      return;
    }
    addTo(this.keysByRule, match.rule, 1);
    const slot = keySlot(key);
    if (slot === match.slot) return;
    this.misplaced++;
    const name = groupName(match.tag, database);
    if (!this.groups.has(name)) {
      if (this.groups.size < this.maxGroups) {
        this.groups.set(name, { keys: 0, slots: new Set(), examples: [] });
        this.slotsOfGroups.add(match.slot);
      } else this.complete = false;
    }
    this.join(name, key, slot);
  }

  secondPass(key: Buffer, database: number): void {
    const slot = keySlot(key);
    const match = this.slotsOfGroups.has(slot) ? this.policy.match(key) : undefined;
    if (match?.slot === slot) this.join(groupName(match.tag, database), key, slot);
  }

  audit(top: number): PolicyAudit {
    const split = [...this.groups].filter(([, { slots }]) => slots.size > 1);
    return {
      keys: this.keys,
      rules: this.policy.patterns.map((pattern, index) => ({
        rule: index + 1,
        pattern,
        keys: this.keysByRule.get(index + 1) ?? 0,
      })),
      unmatchedKeys: this.unmatchedKeys,
      unmatchedExamples: this.unmatched,
      splitGroupCount: split.length,
      splitKeys: sumOf(split, ([, { keys }]) => keys),
      splitGroups: highest(split, top, ([, { keys }]) => keys).map(([name, group]) => ({
        tag: Buffer.from(name.slice(name.indexOf(' ') + 1), 'latin1'),
        database: parseInt(name),
        keys: group.keys,
        standardSlots: group.slots.size,
        examples: group.examples.map((key) => Buffer.from(key, 'latin1')),
      })),
      complete: this.complete,
    };
  }

  private join(name: string, key: Buffer, slot: number): void {
    const group = this.groups.get(name);
    if (!group) return;
    group.keys++;
    if (!group.slots.has(slot) && group.examples.length < EXAMPLES) {
      group.examples.push(key.toString('latin1'));
    }
    group.slots.add(slot);
  }
}

function groupName(tag: Buffer, database: number): string {
  return `${database} ${tag.toString('latin1')}`;
}
