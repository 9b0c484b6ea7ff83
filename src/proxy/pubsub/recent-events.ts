import type { Node } from '../nodes/nodes.js';

const GENERATION_MS = 1000;
const GENERATION_CHARACTERS = 1024 * 1024;

/** Who sent each of the last moments' events. Two generations take turns, which bounds the memory. */
export class RecentEvents {
  private newer = new Map<string, Node>();
  private older = new Map<string, Node>();
  private characters = 0;
  private begunAt = 0;

  add(text: string, from: Node): void {
    this.age();
    this.newer.set(text, from);
    this.characters += text.length;
  }

  senderOf(text: string): Node | undefined {
    this.age();
    return this.newer.get(text) ?? this.older.get(text);
  }

  private age(): void {
    const ageMs = performance.now() - this.begunAt;
    if (ageMs < GENERATION_MS && this.characters < GENERATION_CHARACTERS) return;
    this.older = ageMs < 2 * GENERATION_MS ? this.newer : new Map<string, Node>();
    this.newer = new Map();
    this.characters = 0;
    this.begunAt += ageMs;
  }
}
