import { createHash } from 'node:crypto';
import { LIMITS } from '../limits.js';
import { strings } from '../resp/frames.js';

// What an entry costs beside its text.
const ENTRY_BYTES = 256;
// A longer one could pass a server's limit on requests, and end a shared connection.
const LONGEST_BYTES = 512 * 1024;

export interface Script {
  readonly sha: string;
  /** The request that loads it. */
  readonly load: Buffer;
}

/**
 * The scripts that clients have sent. One server would know each of them, but a node does not if it
 * joined or restarted since, or if the script came by EVAL to another shard.
 */
export class Scripts {
  /** The one that was used longest ago comes first. */
  private readonly bySha = new Map<string, Script>();
  private bytes = 0;

  find(sha: Buffer | undefined): Script | undefined {
    const script = this.bySha.get(sha?.toString('latin1', 0, 41).toLowerCase() ?? '');
    if (script && this.bySha.delete(script.sha)) this.bySha.set(script.sha, script);
    return script;
  }

  remember(body: Buffer | undefined): void {
    if (!body || body.length > LONGEST_BYTES) return;
    const sha = createHash('sha1').update(body).digest('hex');
    if (this.bySha.has(sha)) return;
    const load = strings(['SCRIPT', 'LOAD', body]);
    this.bySha.set(sha, { sha, load });
    this.bytes += load.length + ENTRY_BYTES;
    for (const oldest of this.bySha.values()) {
      if (this.bytes <= LIMITS.scriptBytes) break;
      this.forget(oldest);
    }
  }

  forget({ sha, load }: Script): void {
    if (this.bySha.delete(sha)) this.bytes -= load.length + ENTRY_BYTES;
  }

  clear(): void {
    this.bySha.clear();
    this.bytes = 0;
  }
}
